"""From short descriptions to every member, device and series."""
