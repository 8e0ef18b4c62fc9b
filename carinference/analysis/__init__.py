"""Whole analyses, their diagnostics, the re-match test and tied matches."""
