"""One reader for time series in CSV, text, Excel and Parquet files.

A file becomes cells, cells a table, a table records, and records intervals of power or price.
Each step mends one kind of difficulty, and none knows any publisher.
"""

from simulator.reading.library import Library, read_series
from simulator.reading.source import Source

__all__ = ["Library", "Source", "read_series"]
