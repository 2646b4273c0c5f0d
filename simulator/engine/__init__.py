"""A community in simulated time: its days, its gates and its events."""
