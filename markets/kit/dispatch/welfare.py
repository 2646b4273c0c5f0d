"""The pooled welfare problem: the schedules of least total cost, and the prices that support them.

Members on one tariff need no four flows each. Those with flexible devices have an import and an
export, and the rest are constants in two pool balances.
"""

from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.series import Array
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer
from markets.kit.modelling.model import (
    Model,
    define_peak,
    given_kw,
    peak_parameters,
    tariff_parameters,
    total_standing,
)
from markets.kit.modelling.services_model import define_services
from markets.kit.settlement.billing import sides, trading
from markets.solvers import PriceBand, Solution


def parameters(
    constant: Sequence[Offer], horizon: Horizon, fee: float, offers: Sequence[Offer]
) -> Parameters:
    """`constant` holds those of all the `offers` that get no block in the model."""
    given = np.zeros((len(constant), horizon.slots))
    for row, offer in zip(given, constant, strict=True):
        row += given_kw(offer, horizon.hours)
    demand, supply = sides(given)
    return (
        tariff_parameters(horizon)
        | peak_parameters(horizon, horizon.peak_paid_kw, total_standing(offers, horizon))
        | {"fee": fee, "given_demand": demand.sum(axis=0), "given_supply": supply.sum(axis=0)}
    )


def define(model: Block) -> None:
    slots, members = model.slots, model.members
    model.traded = pyo.Var(slots, bounds=(0, None))
    model.grid_import = pyo.Var(slots, bounds=(0, None))
    model.grid_export = pyo.Var(slots, bounds=(0, None))

    @model.Constraint(slots)
    def buying(model: Block, t: int) -> Expression:
        """What members import comes from the grid or from each other."""
        imports = pyo.quicksum(member.imports[t] for member in members)
        return model.grid_import[t] + model.traded[t] - imports == model.given_demand[t]

    @model.Constraint(slots)
    def selling(model: Block, t: int) -> Expression:
        """What members export goes to the grid or to each other."""
        exports = pyo.quicksum(member.exports[t] for member in members)
        return model.grid_export[t] + model.traded[t] - exports == model.given_supply[t]

    energy = pyo.quicksum(
        model.buy[t] * model.grid_import[t]
        - model.sell[t] * model.grid_export[t]
        + 2 * model.fee * model.traded[t]
        for t in slots
    )
    peak = define_peak(model, [model.grid_import[t] - model.grid_export[t] for t in slots])
    devices = pyo.quicksum(member.cost for member in members)
    model.cost = pyo.Objective(expr=model.hours * energy + peak + devices - define_services(model))


def band(model: Model, fee: float) -> PriceBand:
    """What buyers pay, fee included, lies where neither side would rather deal with the grid."""
    horizon = model.horizon
    prices = model.band([model.pyomo.buying], horizon.sell + 2 * fee, horizon.buy)
    return prices._replace(then=scarcity_band(model))


def scarcity_band(model: Model) -> PriceBand | None:
    """The peak's dual is as small, and as even over the slots, as it can be."""
    if not hasattr(model.pyomo, "below_peak"):
        return None
    return model.band([model.pyomo.below_peak], np.zeros(1), np.zeros(1))


def price(model: Model, solution: Solution, dispatch: Dispatch, fee: float) -> Array:
    """The community's price, midway between what buyers pay and sellers get.

    A pool that nobody uses has no definite dual, so the tariff decides where the grid is used.
    """
    pyomo, horizon = model.pyomo, dispatch.horizon
    scarcity = np.maximum(model.price(solution, pyomo.below_peak), 0) if horizon.peak else 0.0
    highest, lowest = horizon.buy + scarcity - fee, horizon.sell + scarcity + fee
    balanced = np.minimum(np.maximum(model.price(solution, pyomo.buying) - fee, lowest), highest)
    surplus, dust = dispatch.surplus_kwh.sum(axis=0), dispatch.active_kwh
    marginal = np.where(surplus < -dust, highest, np.where(surplus > dust, lowest, balanced))
    return np.where(trading(horizon, fee), marginal, (horizon.buy + horizon.sell) / 2)
