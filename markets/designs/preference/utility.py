"""Utilities of a split between community and grid, and the shares that maximise them."""

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.units import ratio
from markets.designs.preference.keys import Wish

_WEATHER_WEIGHT = 0.7


def weight(wish: Wish, buying: bool, horizon: Horizon, made: Array, needed: Array) -> Array:
    """The weight of the community in a utility, between 0 and 1, in each slot.

    `made` is the community's generation that needs no decision, and `needed` its demand.
    """
    if wish.community is not None:
        share = horizon.take(wish.community)
        # Only someone indifferent between perfect substitutes takes some of both.
        mixed = (wish.utility == "perfect_substitutes") & (share > 0) & (share < 1)
        return np.where(mixed, 0.5, share)
    if wish.rule == "price":
        grid = np.maximum(horizon.buy if buying else horizon.sell, 0)
        own = wish.own_price or np.maximum(horizon.buy + horizon.sell, 0) / 2
        return ratio(grid if buying else own, own + grid, 0.5)
    if not buying:
        return np.ones(horizon.slots)
    if wish.rule == "weather":
        return _WEATHER_WEIGHT * (made > 0)
    return np.minimum(ratio(made, needed, 1.0), 1)


def best_share(utility: str, weight: Array) -> Array:
    """The share of a fixed amount to trade with the community."""
    return (
        (1 + np.sign(np.round(weight - 0.5, 9))) / 2 if utility == "perfect_substitutes" else weight
    )


def attained(utility: str, weight: Array, community: Array, grid: Array) -> Array:
    """The utility of the kWh traded with the community and with the grid, by slot."""
    if utility == "cobb_douglas":
        return community**weight * grid ** (1 - weight)
    if utility == "perfect_complements":
        return np.minimum(ratio(community, weight, np.inf), ratio(grid, 1 - weight, np.inf))
    return weight * community + (1 - weight) * grid
