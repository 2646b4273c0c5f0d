"""Which way its meter should run, as the owner of a store sees it: a dynamic programme.

It only proposes directions, so it may be coarse. A solve with those directions then judges them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.devices import Schedule
from markets.devices.storage.store import Store

_LEVELS = 33
_PROHIBITIVE = 20
"""How many times its dearest price a kWh costs that a limit forbids."""


class Owner(NamedTuple):
    """A store, and what surrounds it in each slot."""

    store: Store
    plan: Schedule
    """The store's present schedule."""
    others_kw: Array
    """The net power of all else behind its meter."""
    least_kw: Array
    """The lowest net power of its meter."""
    most_kw: Array
    """The highest."""
    buy: Array
    """What a kWh of its meter's imports costs."""
    sell: Array
    """What a kWh of its exports earns."""


def best_net_kw(owners: Sequence[Owner], hours: float) -> Array:
    """Each meter's net power if its store makes the most of its prices. All are solved at once."""

    def by_store(key: str) -> Array:
        return np.array([getattr(owner.store, key) for owner in owners])[:, None, None]

    def by_slot(series: Sequence[Array]) -> Array:
        return np.array(series).T[:, :, None, None]

    keys = "charge_efficiency", "discharge_efficiency", "wear_cost", "start_kwh"
    into, out, wear, level = map(by_store, keys)
    others, least_kw, most_kw, buy, sell = (
        by_slot([getattr(owner, key) for owner in owners]) for key in Owner._fields[2:]
    )
    lowest, highest = map(by_slot, zip(*(o.store.power_range() for o in owners), strict=True))
    least, most = map(by_slot, zip(*(o.store.stored_range(hours) for o in owners), strict=True))
    drain, usual = by_slot([o.store.drain for o in owners]), by_slot([o.plan.power for o in owners])
    lowest, highest = np.maximum(lowest, least_kw - others), np.minimum(highest, most_kw - others)
    # The best power lies at a limit, at rest, where the meter stands still, or where it was.
    corners = np.concatenate([lowest, highest, 0 * others, -others, usual], axis=3)
    powers = np.clip(corners, lowest, highest)
    gains = -hours * powers * np.where(powers < 0, into, 1 / out)
    prohibitive = _PROHIBITIVE * max(abs(buy).max(), abs(sell).max())
    widths = np.maximum(most - least, ROUNDING * most.max()) / (_LEVELS - 1)
    rows = _LEVELS * np.arange(len(owners))[:, None, None]

    def step(t: int, before: Array, later_cost: Array) -> tuple[Array, Array, Array]:
        """For each level and power: the cost from here on, the next level, and the net power."""
        after = np.minimum(np.maximum(before + gains[t] - drain[t], least[t]), most[t])
        gained = after - before + drain[t]
        power = -gained / hours * np.where(gained > 0, 1 / into, out)
        net = others[t] + power
        forbidden = np.maximum(np.maximum(lowest[t] - power, power - highest[t]), 0)
        cost = hours * (prohibitive * forbidden - net * np.where(net > 0, sell[t], buy[t]))
        place = (after - least[t]) / widths[t]
        below = np.minimum(place.astype(int), _LEVELS - 2)
        lower, upper = later_cost.take(rows + below), later_cost.take(rows + below + 1)
        return cost + wear * abs(gained) + lower + (place - below) * (upper - lower), after, net

    slots, grid = len(others), np.arange(_LEVELS)[:, None]
    costs = np.zeros((slots, len(owners), _LEVELS))
    last_levels = (least[-1] + widths[-1] * grid)[:, :, 0]
    costs[-1] = [o.store.terminal_cost(kwh) for o, kwh in zip(owners, last_levels, strict=True)]
    for t in range(slots - 1, 0, -1):
        costs[t - 1] = step(t, least[t - 1] + widths[t - 1] * grid, costs[t])[0].min(axis=2)
    net_kw, everyone = np.zeros((len(owners), slots)), np.arange(len(owners))
    for t in range(slots):
        cost, after, net = step(t, level, costs[t])
        best = everyone, 0, cost[:, 0].argmin(axis=1)
        level, net_kw[:, t] = after[best][:, None, None], net[best]
    return net_kw
