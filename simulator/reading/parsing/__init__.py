"""One cell's text as a time, a number or a unit."""
