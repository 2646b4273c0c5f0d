"""Who trades inside, and at what price, when members' alternatives differ."""

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING, levelled
from markets.basics.units import ratio
from markets.kit.data.clearing import Dispatch, Trades
from markets.kit.settlement.billing import sides, with_fee


def _ahead(prices: Array, amounts: Array, rounding: float) -> tuple[Array, Array]:
    """For each order of one slot, the amount with a lower price, and with the same."""
    _, level = np.unique(levelled(prices, rounding), return_inverse=True)
    tied = np.bincount(level, amounts)
    return (np.cumsum(tied) - tied)[level], tied[level]


def accepted(
    bids: Array, wanted: Array, asks: Array, offered: Array, rounding: float
) -> tuple[Array, Array, float]:
    """In one slot, the amount taken of each bid and each ask, with ties pro rata, and their sum."""
    demand_before, demand_tied = _ahead(-bids, wanted, rounding)
    supply_before, supply_tied = _ahead(asks, offered, rounding)
    order = np.argsort(asks)
    affordable = np.searchsorted(asks[order], bids + rounding, side="right")
    supply_at_bid = np.r_[0.0, np.cumsum(offered[order])][affordable]
    volume = np.minimum(demand_before + demand_tied, supply_at_bid).max(initial=0.0)
    bought = wanted * ratio(volume - demand_before, demand_tied).clip(0, 1)
    sold = offered * ratio(volume - supply_before, supply_tied).clip(0, 1)
    return bought, sold, volume


def _limits(dispatch: Dispatch, fee: float) -> tuple[Array, Array]:
    """The most that each member would pay inside, and the least that it would take."""
    tariffs, nothing = dispatch.tariffs, np.zeros_like(dispatch.surplus_kwh)
    return nothing + tariffs.bid - fee, nothing + tariffs.ask + fee


def _matched(dispatch: Dispatch, fee: float) -> tuple[Array, Array]:
    """The dearest tariffs buy first and the meanest sell first. Equals share pro rata."""
    (bids, asks), (wanted, offered) = _limits(dispatch, fee), sides(dispatch.surplus_kwh)
    bought, sold = np.zeros((2, *bids.shape))
    rounding = ROUNDING * dispatch.horizon.price
    for t in np.flatnonzero(wanted.any(axis=0) & offered.any(axis=0)):
        orders = bids[:, t], wanted[:, t], asks[:, t], offered[:, t]
        bought[:, t], sold[:, t], _ = accepted(*orders, rounding)
    return bought, sold


def trades(dispatch: Dispatch, price: Array, fee: float) -> Trades:
    """The trades of least total cost for given schedules."""
    inside, surplus = np.array(_matched(dispatch, fee)), dispatch.surplus_kwh
    flows = np.concatenate([inside, sides(surplus) - inside])
    return Trades.of(flows, with_fee(price, surplus, fee))


def nearest_price(dispatch: Dispatch, wanted_price: Array, fee: float) -> Array:
    """The nearest price at which nobody would rather trade more or less than it does."""
    (bids, asks), (wanted, offered) = _limits(dispatch, fee), sides(dispatch.surplus_kwh)
    (bought, sold), little = _matched(dispatch, fee), dispatch.active_kwh
    unserved, unsold = wanted - bought > little, offered - sold > little
    floors = np.where(sold > little, asks, -np.inf), np.where(unserved, bids, -np.inf)
    caps = np.where(bought > little, bids, np.inf), np.where(unsold, asks, np.inf)
    lowest, highest = np.min([bids, asks], axis=(0, 1)), np.max([bids, asks], axis=(0, 1))
    within_tariffs = np.clip(wanted_price, lowest, highest)
    return np.clip(within_tariffs, np.max(floors, axis=(0, 1)), np.min(caps, axis=(0, 1)))
