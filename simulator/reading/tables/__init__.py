"""Cells as a table with a header and a time for each row."""
