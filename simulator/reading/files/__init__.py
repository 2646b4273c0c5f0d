"""A file's bytes as cells of text."""
