"""Methods that call a solver several times."""
