"""What a microgrid sends to the DSO, and how it follows what the DSO accepts."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL, without_dust
from markets.basics.units import Units
from markets.devices import Generator, Schedule
from markets.kit.data.offer import Offer
from markets.kit.market import Market

_PAPER_STEP = 5e-5
"""The paper's step away from the DLMP, as a share of a typical price. That is 1e-5 at 0.20."""
_PRICE_STEP = 5e-6
"""Ours is smaller, because the microgrid gives it away on every kWh."""
SHORT_OF_A_KINK = 1e-4
"""With losses: the share below its plan at which a price is read, and the bid's step from it."""


@dataclass(frozen=True)
class Bid:
    """An exchange in kW between `least` and `most` at a price. An export is positive."""

    name: str
    bus: str
    price: Array
    """Per kWh, by slot."""
    least: Array
    """By slot, the lowest net export in kW."""
    most: Array
    """By slot, the highest."""
    kvar: Array
    """The least and the most reactive power that the DSO may set, with the shape (2, slots)."""


def is_connected(offer: Offer) -> Array | bool:
    """By slot, or for all slots, whether a member is on the feeder and not islanded."""
    return offer.connected is None or offer.connected


def reactive_range(offer: Offer) -> Array:
    """The kvar that a microgrid can give in each slot, whatever its flexible loads then do."""
    least = most = np.zeros_like(offer.power_range()[0])
    for device in offer.devices:
        low, high = device.power_range()
        drawn = device.kvar_demand * np.array([low, low if device.forecast_key else high])
        spare = device.kvar_limit * device.available
        least, most = least + drawn.max(axis=0) - spare, most + drawn.min(axis=0) + spare
    limit = offer.connection_kvar
    return np.array([np.maximum(least, -limit), np.minimum(most, limit)])


def open_bid(offer: Offer) -> Bid:
    """Every exchange that a microgrid's devices and connection allow, at no price."""
    least, most = offer.limits.clip(np.array(offer.power_range()))
    # After an outage its generators may fall short. The DSO then carries the rest.
    kvar = np.sort(reactive_range(offer), axis=0) * is_connected(offer)
    return Bid(offer.name, str(offer.bus), np.zeros_like(least), least, most, kvar)


def capped_bid(offer: Offer, planned: Array, dlmp: Array, units: Units) -> Bid:
    """Just inside the expected price, and for no more than the plan, so that the plan clears."""
    free, planned = open_bid(offer), without_dust(planned, SOLVER_TOL * units.kw)
    least, most = np.clip([np.minimum(planned, 0), np.maximum(planned, 0)], free.least, free.most)
    price = dlmp - _PRICE_STEP * units.price * np.sign(planned)
    return replace(free, price=price, least=least, most=most)


def paper_price(planned: Array, dlmp: Array, cost: Array, step: float = 1e-5) -> Array:
    """The paper's rule: beat the DLMP where trading at it pays, and otherwise bid one's cost."""
    selling = np.where(cost < dlmp, dlmp - step, cost)
    buying = np.where(cost < dlmp, cost, dlmp + step)
    return np.where(planned > 0, selling, np.where(planned < 0, buying, np.maximum(cost, dlmp)))


def paper_bid(offer: Offer, planned: Array, dlmp: Array, units: Units) -> Bid:
    """A price by the paper's rule, with no cap on the quantity."""
    free, cost = open_bid(offer), dlmp
    planned = without_dust(planned, SOLVER_TOL * units.kw)
    if generators := [device for device in offer.devices if isinstance(device, Generator)]:
        # Its marginal cost is where its merit order meets the capacity of its connection.
        costs, sizes = np.array([(g.cost, g.power_range()[1]) for g in generators]).swapaxes(0, 1)
        order = costs.argsort(axis=0)
        reached = np.take_along_axis(sizes, order, 0).cumsum(axis=0) < offer.limits.most_out
        cost = np.take_along_axis(np.sort(costs, axis=0), reached[:-1].sum(axis=0)[None], 0)[0]
    buying = planned < 0
    least, most = np.clip([free.least * buying, free.most * ~buying], free.least, free.most)
    price = paper_price(planned, dlmp, cost, _PAPER_STEP * units.price)
    return replace(free, price=price, least=least, most=most)


def _define_following(model: Block) -> None:
    (member,) = model.members
    model.over = pyo.Var(model.slots, bounds=(0, None))
    model.under = pyo.Var(model.slots, bounds=(0, None))
    model.follows = pyo.Constraint(
        model.slots, rule=lambda m, t: member.net[t] - m.over[t] + m.under[t] == m.accepted[t]
    )
    missed = pyo.quicksum(model.over[t] + model.under[t] for t in model.slots)
    model.cost = pyo.Objective(expr=member.cost + model.deviation_cost * missed)


def follow(offer: Offer, accepted: Array, horizon: Horizon, market: Market) -> list[Schedule]:
    """The cheapest schedules that give the accepted exchange, or that come nearest to it."""
    data = {"accepted": accepted, "deviation_cost": 0.0}
    model = market.member_models.get([offer], horizon, data, _define_following, metered=False)
    dearest = max(abs(model.problem().cost).max(), horizon.price)
    model.program.load(model.pyomo, {"deviation_cost": 100 * dearest})
    return model.schedules(market.solver.solve(model.problem()).x)[0]
