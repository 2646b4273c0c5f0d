"""The agents that hold gates: the community's manager and the DSO."""
