"""Optimal matching."""
