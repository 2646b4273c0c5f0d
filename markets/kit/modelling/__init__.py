"""Members as blocks of a Pyomo model."""
