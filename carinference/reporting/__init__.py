"""Plots, tables, the paragraph and the report, all from plain results."""
