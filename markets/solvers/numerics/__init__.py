"""Scaling, duality and derivatives of a problem's arrays."""
