"""What devices that hold energy share: their levels, their delivery and their terminal value."""
