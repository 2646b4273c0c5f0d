"""The schedules of least cost, alone and together."""
