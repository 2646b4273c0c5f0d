"""The pooled welfare problem: the schedules of least total cost, and the prices that support them.

Members who face the same prices form a class, and need no four flows each. Those with flexible
devices have an import and an export, and the rest are constants in the two balances of their class.
`pool_of` chooses between the rules for one tariff and those for several.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.series import Array
from markets.kit.data.clearing import Dispatch, Trades
from markets.kit.data.offer import Offer
from markets.kit.data.tariffs import Tariffs
from markets.kit.modelling.model import Model, define_peak, peak_parameters, total_standing
from markets.kit.modelling.services_model import define_services
from markets.kit.settlement import billing, merit_order
from markets.solvers import PriceBand, Solution


def parameters(offers: Sequence[Offer], horizon: Horizon, fee: float) -> Parameters:
    """The data of one class on the horizon's tariff, in which every offer has a block.

    Prices are per kWh and `given_demand` and `given_supply` in kW, all by class and slot.
    """
    nothing, pooled = np.zeros((1, horizon.slots)), [o for o in offers if not o.own_meter]
    data: Parameters = {
        "buy": nothing + horizon.buy,
        "sell": nothing + horizon.sell,
        "buyers_charge": nothing + fee,
        "sellers_charge": nothing + fee,
        "given_demand": nothing,
        "given_supply": nothing,
        "in_peak": np.ones(1),
        "arbitrage": horizon.sell > horizon.buy,
    }
    standing = total_standing(pooled, horizon)
    return data | (peak_parameters(horizon, horizon.peak_paid_kw, standing) if pooled else {})


def define(model: Block, by_class: bool = False) -> None:
    """State the flows of each class, their balances, and the total cost.

    Unless trade is `by_class`, there is one class, and `bought` is also what it sells inside.
    """
    slots, classes = model.slots, range(len(model.in_peak))
    bought = sold = model.bought = pyo.Var(classes, slots, bounds=(0, None))
    if by_class:
        sold = model.sold = pyo.Var(classes, slots, bounds=(0, None))
    grid_import = model.grid_import = pyo.Var(classes, slots, bounds=(0, None))
    grid_export = model.grid_export = pyo.Var(classes, slots, bounds=(0, None))
    members = [[member for member in model.members if member.group == k] for k in classes]

    @model.Constraint(classes, slots)
    def buying(model: Block, k: int, t: int) -> Expression:
        """What a class imports comes from the grid or from members."""
        imports = pyo.quicksum(member.imports[t] for member in members[k])
        return grid_import[k, t] + bought[k, t] - imports == model.given_demand[k, t]

    @model.Constraint(classes, slots)
    def selling(model: Block, k: int, t: int) -> Expression:
        """What it exports goes to the grid or to members."""
        exports = pyo.quicksum(member.exports[t] for member in members[k])
        return grid_export[k, t] + sold[k, t] - exports == model.given_supply[k, t]

    @model.Constraint(slots if by_class else [])
    def pool(model: Block, t: int) -> Expression:
        """As much is sold inside as is bought."""
        return pyo.quicksum(sold[k, t] - bought[k, t] for k in classes) == 0

    def net_import(k: int, t: int) -> Expression:
        from_members = bought[k, t] - sold[k, t] if by_class else 0
        return model.in_peak[k] * (grid_import[k, t] - grid_export[k, t] + from_members)

    energy = pyo.quicksum(
        model.buy[k, t] * grid_import[k, t]
        - model.sell[k, t] * grid_export[k, t]
        + model.buyers_charge[k, t] * bought[k, t]
        + model.sellers_charge[k, t] * sold[k, t]
        for k in classes
        for t in slots
    )
    peak = define_peak(model, [pyo.quicksum(net_import(k, t) for k in classes) for t in slots])
    devices = pyo.quicksum(member.cost for member in model.members)
    model.cost = pyo.Objective(expr=model.hours * energy + peak + devices - define_services(model))


def peak_band(model: Model) -> PriceBand | None:
    """The peak's dual is as small, and as even over the slots, as it can be."""
    if not hasattr(model.pyomo, "below_peak"):
        return None
    return model.band([model.pyomo.below_peak], np.zeros(1), np.zeros(1))


def peak_price(model: Model, solution: Solution) -> Array:
    """By slot, what a further kWh of the members' net import adds to their peak charge."""
    if not hasattr(model.pyomo, "below_peak"):
        return np.zeros(model.horizon.slots)
    return np.maximum(model.price(solution, model.pyomo.below_peak), 0)


@dataclass(frozen=True)
class Pool:
    """The rules of trade inside for members on one tariff. Prices are per kWh, by slot."""

    tariffs: Tariffs
    horizon: Horizon
    fee: float
    """Per kWh, on each side of a trade."""

    by_class: ClassVar[bool] = False
    """Whether classes trade with each other. Reselling may then pay in any slot, so that a full
    search for the meters' directions is long."""

    def classes(self) -> list[Array]:
        """The rows of the members, class by class."""
        return [np.arange(len(self.tariffs.own_meter))]

    def parameters(self, offers: Sequence[Offer]) -> Parameters:
        """The data for `define`."""
        return parameters(offers, self.horizon, self.fee)

    def band(self, model: Model) -> PriceBand:
        """What buyers pay, fee included, lies where neither side would rather use the grid."""
        lowest, highest = self.horizon.sell + 2 * self.fee, self.horizon.buy
        return model.band([model.pyomo.buying], lowest, highest)._replace(then=peak_band(model))

    def price(self, model: Model, solution: Solution, dispatch: Dispatch) -> Array:
        """The community's price, midway between what buyers pay and sellers get.

        A pool that nobody uses has no definite dual, so the tariff decides where the grid is used.
        """
        horizon, fee, scarcity = self.horizon, self.fee, peak_price(model, solution)
        highest, lowest = horizon.buy + scarcity - fee, horizon.sell + scarcity + fee
        balanced = np.clip(model.price(solution, model.pyomo.buying) - fee, lowest, highest)
        surplus, little = dispatch.surplus_kwh.sum(axis=0), dispatch.active_kwh
        marginal = np.select([surplus < -little, surplus > little], [highest, lowest], balanced)
        return np.where(billing.trading(horizon, fee), marginal, (horizon.buy + horizon.sell) / 2)

    def repriced(self, model: Model, solution: Solution, other: Dispatch, price: Array) -> Array:
        """The price for `other` schedules than those of a solution, whose own is `price`."""
        return self.price(model, solution, other)

    def energy_price(self, model: Model, solution: Solution, dispatch: Dispatch) -> Array:
        """The price without the peak's part, to which the owners of stores respond."""
        return self.price(model, solution, dispatch) - peak_price(model, solution)

    def trades(self, dispatch: Dispatch, price: Array) -> Trades:
        """All that saves its fees is matched, and the long side shares the grid pro rata."""
        surplus, trading = dispatch.surplus_kwh, billing.trading(self.horizon, self.fee)
        return billing.pro_rata(surplus, billing.with_fee(price, surplus, self.fee), trading)

    def rebate(self, price: Array) -> Array:
        """What a buyer saves on each kWh of the grid's that it is given in place of a member's.

        That is positive in a slot of the peak, where neighbours ask more than the grid.
        """
        return price + self.fee - self.horizon.buy


class MeritOrderPool(Pool):
    """The rules for members whose tariffs differ: whoever has the worst one trades first."""

    by_class = True

    def classes(self) -> list[Array]:
        return self.tariffs.classes

    def parameters(self, offers: Sequence[Offer]) -> Parameters:
        tariffs, data = self.tariffs, super().parameters(offers)
        firsts, shape = [rows[0] for rows in tariffs.classes], (len(offers), self.horizon.slots)
        prices = {
            "buy": tariffs.buy,
            "sell": tariffs.sell,
            "buyers_charge": self.fee + tariffs.inside,
            "sellers_charge": self.fee - tariffs.reward,
        }
        del data["arbitrage"]  # So no meter runs both ways in any slot.
        data |= {name: np.broadcast_to(price, shape)[firsts] for name, price in prices.items()}
        return data | {"in_peak": 1.0 * ~tariffs.own_meter[firsts]}

    def band(self, model: Model) -> PriceBand:
        """Where the peak's dual is added to the price, its ties are broken before the pool's."""
        lowest, highest = self.tariffs.ask.min(axis=0), self.tariffs.bid.max(axis=0)
        pool = model.band([model.pyomo.pool], lowest + self.fee, highest - self.fee)
        peak = None if self.tariffs.own_meter.any() else peak_band(model)
        return peak._replace(then=pool) if peak else pool

    def price(self, model: Model, solution: Solution, dispatch: Dispatch) -> Array:
        """The pool's dual. It is not definite where few trade, so the merit order bounds it."""
        price = self.repriced(model, solution, dispatch, model.price(solution, model.pyomo.pool))
        return price if self.tariffs.own_meter.any() else price + peak_price(model, solution)

    def repriced(self, model: Model, solution: Solution, other: Dispatch, price: Array) -> Array:
        return merit_order.nearest_price(other, price, self.fee)

    def energy_price(self, model: Model, solution: Solution, dispatch: Dispatch) -> Array:
        price = model.price(solution, model.pyomo.pool)
        return np.clip(price, self.tariffs.ask.min(axis=0), self.tariffs.bid.max(axis=0))

    def trades(self, dispatch: Dispatch, price: Array) -> Trades:
        return merit_order.trades(dispatch, price, self.fee)

    def rebate(self, price: Array) -> Array:
        """Nothing, since the merit order leaves no choice of who buys from the grid."""
        return np.zeros_like(price)


def pool_of(tariffs: Tariffs, horizon: Horizon, fee: float) -> Pool:
    """The rules for members on these tariffs, who pay `fee` per kWh on each side of a trade."""
    return (MeritOrderPool if tariffs.mixed else Pool)(tariffs, horizon, fee)
