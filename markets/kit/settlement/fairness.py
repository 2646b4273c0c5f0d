"""Indices of how evenly a market treats its members. Undefined values are NaN."""

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import LIMIT_TOL
from markets.basics.units import ratio
from markets.kit.data.clearing import Trades
from markets.kit.data.tariffs import Tariffs


def _clean(kwh: Array) -> Array:
    """Without what is dust beside the largest."""
    return np.where(abs(kwh) > LIMIT_TOL * abs(kwh).max(), kwh, 0.0)


def quality_of_service(trades: Trades) -> Array:
    """Jain's index of the volumes that members trade inside, in each slot."""
    volumes = _clean(abs(trades.community_import - trades.community_export))
    return ratio(volumes.sum(axis=0) ** 2, len(volumes) * (volumes**2).sum(axis=0), np.nan)


def price_evenness(prices: Array, counted: Array, horizon: Horizon) -> Array:
    """One less the deviation of the counted members' prices over the tariff's spread."""
    number = counted.sum(axis=0)
    mean = ratio((prices * counted).sum(axis=0), number)
    variance = ratio(((prices - mean) ** 2 * counted).sum(axis=0), number, np.nan)
    return 1 - ratio(np.sqrt(variance), np.maximum(horizon.buy - horizon.sell, 0), np.nan)


def quality_of_experience(trades: Trades, horizon: Horizon, own: Tariffs | None = None) -> Array:
    """The evenness of perceived prices: a member's trade cost over its net energy."""
    tariffs = own or Tariffs((), horizon)
    inside = trades.price * (trades.community_import - trades.community_export)
    cost = inside + trades.grid_import * tariffs.buy - trades.grid_export * tariffs.sell
    cost += trades.community_import * tariffs.inside
    bought = _clean(-trades.sold)
    return price_evenness(ratio(cost, bought), bought != 0, horizon)


def min_max(grid_import: Array) -> Array:
    """The smallest of the members' grid imports over the largest, in each slot."""
    imports = _clean(grid_import)
    return ratio(imports.min(axis=0), imports.max(axis=0), np.nan)


def gini(gains: Array, nothing: float = 0.0) -> float:
    """0 when all gain alike, and near 1 when one takes all. Losses can raise it above 1."""
    ordered, count = np.sort(gains), len(gains)
    if ordered.sum() <= nothing:
        return float("nan")
    return float((2 * np.arange(1, count + 1) - count - 1) @ ordered / (count * ordered.sum()))
