"""Whole analyses, their plots and their report."""
