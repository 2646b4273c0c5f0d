"""Members and their cars, as a scenario describes them and as Mesa agents."""
