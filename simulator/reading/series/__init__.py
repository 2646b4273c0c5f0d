"""A table's column as power or prices over intervals of time."""
