"""Checked inputs, propensity scores and the matched design."""
