"""Which CHPs run in one slot and which sets the floor, for given positions of the homes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.designs.supply_demand.model import rule_price

_LEVELS = 7


class Commitment(NamedTuple):
    """One choice for a slot, with an estimate of its worth."""

    running: tuple[int, ...]
    """The CHPs that run, by their places."""
    setter: int | None
    """The one whose cost sets the floor, if any does."""
    floor: float
    """The rule's lowest price, per kWh."""
    price: float
    """The price that is expected."""
    worth: float

    @property
    def binaries(self) -> tuple:
        """What it fixes in the model."""
        return self.running, self.setter


class Slot(NamedTuple):
    """kW and weights by home; cost factors and highest kW by CHP."""

    imports: Array
    exports: Array
    weights: Array
    factors: Array
    most_kw: Array
    buy: float
    sell: float


def _worth_of_volume(amounts: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted volume as more is traded, the weightiest homes first."""
    order = np.argsort(-weights, kind="stable")
    return np.r_[0, amounts[order].cumsum()], np.r_[0, (amounts * weights)[order].cumsum()]


def _fleets(slot: Slot, floor: float) -> Iterator[tuple[tuple[int, ...], int | None]]:
    """Sets of CHPs that can run at a floor, each with the one whose cost it is."""
    able = np.flatnonzero((2 * slot.factors / floor) ** 2 <= slot.most_kw * (1 + ROUNDING)).tolist()
    able.sort(key=lambda j: (slot.factors[j], -slot.most_kw[j]))
    distinct = {(slot.factors[j], slot.most_kw[j]): j for j in reversed(able)}
    for setter in [None] if floor == slot.sell else sorted(distinct.values()):
        others = [j for j in able if j != setter]
        fleets = [others[:count] for count in range(len(others) + 1)]
        fleets += [[j] for j in others[1:] if j in distinct.values()]
        for fleet in fleets:
            yield tuple(sorted(fleet if setter is None else [*fleet, setter])), setter


def _floors(slot: Slot, demand: float, supply: float) -> list[float]:
    """The floors to try: the CHPs' costs per kWh at some outputs, and even steps up to `buy`."""
    if slot.buy <= slot.sell:
        return []
    sizes = np.r_[slot.most_kw, demand, demand - supply, demand / 2]
    costs = 2 * np.unique(slot.factors)[:, None] / np.sqrt(np.unique(sizes[sizes > ROUNDING]))
    steps = np.linspace(max(slot.sell, costs.min(initial=slot.buy)), slot.buy, _LEVELS)
    floors = np.unique(np.clip(np.append(costs, steps), slot.sell, slot.buy))
    return floors[floors > 0].tolist()


def ranked(slot: Slot) -> list[Commitment]:
    """Every sensible commitment at its best floor, best first.

    Those that need more demand than there is come last, since homes might shift theirs.
    """
    demand, supply = float(slot.imports.sum()), float(slot.exports.sum())
    buying = _worth_of_volume(slot.imports, slot.weights)
    selling = _worth_of_volume(slot.exports, slot.weights)

    def price_at(floor: float, needed: float = 0.0) -> float:
        return float(rule_price(*map(np.asarray, (max(demand, needed), supply, floor, slot.buy))))

    def worth(price: float, least: float, most: float) -> float:
        sold = min(supply, demand - least)
        bought = min(demand, sold + most)
        gains = (slot.buy - price) * np.interp(bought, *buying)
        return float(gains + (price - slot.sell) * np.interp(sold, *selling))

    idle = Commitment((), None, slot.sell, price_at(slot.sell), worth(price_at(slot.sell), 0, 0))
    best = {idle.binaries: idle}
    for floor in _floors(slot, demand, supply):
        for running, setter in _fleets(slot, floor):
            least_kw = (2 * slot.factors / floor) ** 2
            least = float(least_kw[list(running)].sum())
            most = sum(least_kw[j] if j == setter else slot.most_kw[j] for j in running)
            price = price_at(floor, least)
            value = worth(price, least, most) if least <= demand + ROUNDING else demand - least
            if (running, setter) not in best or value > best[running, setter].worth + 1e-12:
                best[running, setter] = Commitment(running, setter, floor, price, value)
    return sorted(best.values(), key=lambda choice: -round(choice.worth, 10))
