"""A DSO's market with locational prices on a radial feeder, and microgrids that make those prices:
the pool strategy for a microgrid in the distribution electricity market."""

from markets.distribution.market import Distribution

__all__ = ["Distribution"]
