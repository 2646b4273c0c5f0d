"""Each kind of gate: what members send to it, and how it is decided."""
