"""The welfare problem of members whose tariffs differ. Each class of tariff has its own pool."""

from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.series import Array
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer
from markets.kit.data.tariffs import Tariffs
from markets.kit.dispatch.welfare import scarcity_band
from markets.kit.modelling.model import (
    Model,
    define_peak,
    given_kw,
    peak_parameters,
    total_standing,
)
from markets.kit.modelling.services_model import define_services
from markets.kit.settlement import merit_order
from markets.kit.settlement.billing import sides
from markets.solvers import PriceBand, Solution


def classified(offers: Sequence[Offer], tariffs: Tariffs) -> list[Offer]:
    """The flexible offers, each marked with its class."""
    numbers = {row: number for number, rows in enumerate(tariffs.classes) for row in rows}
    return [o.replace(group=numbers[row]) if o.flexible else o for row, o in enumerate(offers)]


def parameters(offers: Sequence[Offer], horizon: Horizon, fee: float) -> Parameters:
    tariffs, given = Tariffs(offers, horizon), np.zeros((len(offers), horizon.slots))
    for row, offer in zip(given, offers, strict=True):
        row += 0.0 if offer.flexible else given_kw(offer, horizon.hours)
    demand, supply = sides(given)
    firsts = [rows[0] for rows in tariffs.classes]
    pooled = [offer for offer in offers if not offer.own_meter]
    data: Parameters = {
        name: np.broadcast_to(getattr(tariffs, name), given.shape)[firsts]
        for name in ("buy", "sell", "inside", "reward")
    }
    data |= {
        "fee": fee,
        "in_peak": 1.0 * ~tariffs.own_meter[firsts],
        "given_demand": np.array([demand[rows].sum(axis=0) for rows in tariffs.classes]),
        "given_supply": np.array([supply[rows].sum(axis=0) for rows in tariffs.classes]),
    }
    standing = total_standing(pooled, horizon)
    return data | (peak_parameters(horizon, horizon.peak_paid_kw, standing) if pooled else {})


def define(model: Block) -> None:
    slots, classes = model.slots, range(len(model.in_peak))
    bought = model.bought = pyo.Var(classes, slots, bounds=(0, None))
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

    @model.Constraint(slots)
    def pool(model: Block, t: int) -> Expression:
        """As much is sold inside as is bought."""
        return pyo.quicksum(sold[k, t] - bought[k, t] for k in classes) == 0

    energy = pyo.quicksum(
        model.buy[k, t] * grid_import[k, t]
        - model.sell[k, t] * grid_export[k, t]
        + (model.inside[k, t] + model.fee) * bought[k, t]
        + (model.fee - model.reward[k, t]) * sold[k, t]
        for k in classes
        for t in slots
    )
    net_import = [
        pyo.quicksum(
            model.in_peak[k] * (grid_import[k, t] + bought[k, t] - grid_export[k, t] - sold[k, t])
            for k in classes
        )
        for t in slots
    ]
    devices = pyo.quicksum(member.cost for member in model.members)
    total = model.hours * energy + define_peak(model, net_import) + devices
    model.cost = pyo.Objective(expr=total - define_services(model))


def band(model: Model, tariffs: Tariffs, fee: float) -> PriceBand:
    """Where the peak's dual is added to the price, its ties are broken before the pool's."""
    lowest, highest = tariffs.ask.min(axis=0) + fee, tariffs.bid.max(axis=0) - fee
    pool = model.band([model.pyomo.pool], lowest, highest)
    scarcity = None if tariffs.own_meter.any() else scarcity_band(model)
    return scarcity._replace(then=pool) if scarcity else pool


def energy_price(model: Model, solution: Solution, dispatch: Dispatch, fee: float) -> Array:
    """The pool's dual. It is not definite where few trade, so the merit order bounds it."""
    return merit_order.nearest_price(dispatch, model.price(solution, model.pyomo.pool), fee)
