"""Tests, estimates and sensitivity analysis."""
