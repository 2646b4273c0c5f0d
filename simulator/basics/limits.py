"""Sizes beyond which input is refused before memory is spent on it."""

SCENARIO_BYTES = 50_000_000
DATA_BYTES = 1_000_000_000
"""Of one series' files together, and of a workbook or a Parquet file once unpacked."""
DATA_CELLS = 200_000_000
NESTING = 40
VALUES = 5_000_000
"""In a scenario file, with its aliases expanded."""
MEMBERS = 100_000
SLOTS = 1_100_000
MEMBER_SLOTS = 400_000_000
SWEEP_RUNS = 100_000
