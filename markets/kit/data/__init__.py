"""What goes into a market, and what comes out."""
