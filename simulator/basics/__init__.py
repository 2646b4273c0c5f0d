"""Errors, limits and time, for all the other rooms."""
