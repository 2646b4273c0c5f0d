"""The keys of a scenario's sections."""
