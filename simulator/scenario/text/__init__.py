"""A scenario as plain data, with the line of each key."""
