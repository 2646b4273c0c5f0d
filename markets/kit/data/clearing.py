"""What a market decides: schedules, trades, prices and payments."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import ACTIVE_TOL, SOLVER_TOL, without_dust
from markets.basics.units import Units
from markets.devices import Schedule
from markets.kit.data.offer import Offer, units_of
from markets.kit.data.tariffs import Tariffs
from markets.solvers import Effort

Table: TypeAlias = dict[str, Any]
"""Columns by name. A column `slot` counts from the start of the horizon."""


def as_table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    return dict(zip(names, zip(*rows, strict=True), strict=True)) if rows else {}


@dataclass(eq=False)
class Dispatch:
    """A schedule for each device of each offer. Arrays have a row for each member."""

    horizon: Horizon
    offers: Sequence[Offer]
    schedules: Sequence[Sequence[Schedule]]
    effort: Effort = field(default_factory=Effort)
    """How the schedules were found."""

    @cached_property
    def units(self) -> Units:
        return units_of(self.offers, self.horizon)

    @cached_property
    def tariffs(self) -> Tariffs:
        return Tariffs(self.offers, self.horizon)

    @property
    def dust_kwh(self) -> float:
        """Less than this in a slot is no energy, but a solver's inexactness."""
        return SOLVER_TOL * self.units.kw * self.horizon.hours

    @property
    def active_kwh(self) -> float:
        """A slot's energy that is this near to a bound, such as 0, counts as on it."""
        return ACTIVE_TOL * self.units.kw * self.horizon.hours

    @cached_property
    def net_kw(self) -> Array:
        """Production less consumption."""
        net = np.zeros((len(self.offers), self.horizon.slots))
        for row, schedules in zip(net, self.schedules, strict=True):
            for schedule in schedules:
                row += schedule.power
        return net

    @cached_property
    def standing_kw(self) -> Array:
        standing = np.zeros((len(self.offers), self.horizon.slots))
        for row, offer in zip(standing, self.offers, strict=True):
            if type(offer.standing) is np.ndarray:
                row += offer.standing
        return standing

    @cached_property
    def surplus_kwh(self) -> Array:
        """What is left to sell at this gate, or to buy if negative."""
        surplus = (self.net_kw - self.standing_kw) * self.horizon.hours
        return without_dust(surplus, self.dust_kwh)

    @cached_property
    def running_cost(self) -> Array:
        hours = self.horizon.hours
        return np.array(
            [
                sum([d.running_cost(s, hours) for d, s in zip(offer.devices, plans, strict=True)])
                for offer, plans in zip(self.offers, self.schedules, strict=True)
            ],
            dtype=float,
        )

    @property
    def imputed_cost(self) -> Array:
        """The part of the running cost that nobody pays: what consumption is worth, negated."""
        imputed = np.zeros(len(self.offers))
        for row, (offer, plans) in enumerate(zip(self.offers, self.schedules, strict=True)):
            for device, plan in zip(offer.devices, plans, strict=True):
                if device.role == "consumes":
                    imputed[row] += device.running_cost(plan, self.horizon.hours)
        return imputed

    def gross_kw(self) -> tuple[Array, Array]:
        """What each member's devices consume, and what they produce."""
        produced = np.zeros_like(self.net_kw)
        for row, schedules in zip(produced, self.schedules, strict=True):
            for schedule in schedules:
                row += np.maximum(schedule.power, 0)
        return np.maximum(produced - self.net_kw, 0), produced


@dataclass(eq=False)
class Trades:
    """kWh for each member and slot, and the price at which its community trade is valued."""

    community_import: Array
    community_export: Array
    grid_import: Array
    grid_export: Array
    price: Array

    @property
    def flows(self) -> tuple[Array, Array, Array, Array]:
        return self.community_import, self.community_export, self.grid_import, self.grid_export

    @classmethod
    def of(cls, flows: Array, price: Array) -> Self:
        """Trades from an array of the four `flows`."""
        bought, sold, imported, exported = flows
        return cls(bought, sold, imported, exported, price)

    def without_dust(self, dust_kwh: float) -> Self:
        return self.of(without_dust(np.array(self.flows), dust_kwh), self.price)

    @property
    def sold(self) -> Array:
        """Exports less imports."""
        return self.community_export + self.grid_export - self.community_import - self.grid_import


class Charge(NamedTuple):
    """What each member pays to one account for one item. A negative amount is income."""

    item: str
    payee: str
    amounts: Array


class Transfer(NamedTuple):
    """A payment between two accounts that are not members."""

    item: str
    payer: str
    payee: str
    amount: float


class Payments(NamedTuple):
    charges: list[Charge]
    transfers: list[Transfer]


@dataclass(eq=False)
class Clearing:
    """The outcome of one gate. Members are in the order of their names."""

    dispatch: Dispatch
    trades: Trades
    charges: list[Charge]
    transfers: list[Transfer] = field(default_factory=list)
    prices: dict[str, Array] = field(default_factory=dict)
    """The price in each slot at each node."""
    optimised: float | None = None
    """The value optimised, where that is not the members' total cost."""
    effort: Effort = field(default_factory=Effort)
    tables: dict[str, Table] = field(default_factory=dict)
    """What else this market has to tell, as further result tables."""
    set_kvar: Array | None = None
    """By member and slot, the reactive power that its generators are to inject."""
    loss_cost: Array | None = None
    """By slot, what the DSO pays the grid for the feeder's losses."""

    @property
    def members(self) -> list[str]:
        return [offer.name for offer in self.dispatch.offers]

    @property
    def cost(self) -> Array:
        """All that each member pays, plus its running costs as it declared them."""
        return sum((charge.amounts for charge in self.charges), self.dispatch.running_cost)

    @property
    def objective(self) -> float:
        return float(self.cost.sum()) if self.optimised is None else self.optimised

    def paid(self, item: str) -> Array:
        """What each member pays for one item."""
        nothing = np.zeros(len(self.dispatch.offers))
        return sum((c.amounts for c in self.charges if c.item == item), nothing)
