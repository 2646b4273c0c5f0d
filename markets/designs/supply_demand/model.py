"""The mixed-binary nonlinear model. With the root of CHP power as a variable, it is bilinear."""

from collections.abc import Callable, Sequence

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.series import Array
from markets.basics.units import ratio
from markets.devices import CHP
from markets.kit.data.offer import Offer
from markets.kit.modelling.model import define_peak, own_peak_parameters
from markets.solvers import measured


def runs_chps(offer: Offer) -> bool:
    """Whether a member is a producer, with a CHP that the market schedules."""
    return any(isinstance(device, CHP) and device.flexible for device in offer.devices)


def rule_price(demand: Array, supply: Array, floor: Array, buy: Array) -> Array:
    """The rule's price. Where homes neither need nor offer anything, it is the floor."""
    return floor + (buy - floor) * ratio(demand, demand + supply)


def parameters(offers: Sequence[Offer], horizon: Horizon, alone: Array) -> Parameters:
    """The data for `define`. `alone` holds the costs against which benefits are measured."""
    data = {
        "buy": horizon.buy,
        "sell": horizon.sell,
        "least_price": np.minimum(horizon.buy, horizon.sell),
        "most_price": np.maximum(horizon.buy, horizon.sell),
        "trading": horizon.buy > horizon.sell,
        "alone": alone,
    }
    if horizon.peak:
        data["own_peak_price"] = np.full(len(offers), horizon.peak)
        data["own_peak_paid"] = np.array([offer.peak_paid_kw for offer in offers])
        standing = [own_peak_parameters(offer, horizon)["standing"] for offer in offers]
        data["own_standing"] = np.ravel(standing)
    return data


def define(model: Block, producers: tuple[bool, ...], objective: str) -> None:
    """`producers` says which members are CHP units. The others are homes."""
    model.homes = [number for number, produces in enumerate(producers) if not produces]
    units = [block for block, produces in zip(model.members, producers, strict=True) if produces]
    model.chps = [part for block in units for part in block.parts]
    model.price = pyo.Var(model.slots, bounds=lambda m, t: (m.least_price[t], m.most_price[t]))
    measured(model.price, price=1)
    _define_floor(model)
    _define_homes(model)
    homes = [model.members[home] for home in model.homes]
    model.demand = pyo.Var(model.slots, bounds=(0, None))
    model.supply = pyo.Var(model.slots, bounds=(0, None))

    @model.Constraint(model.slots)
    def total_demand(model: Block, t: int) -> Expression:
        return model.demand[t] - pyo.quicksum(home.imports[t] for home in homes) == 0

    @model.Constraint(model.slots)
    def total_supply(model: Block, t: int) -> Expression:
        return model.supply[t] - pyo.quicksum(home.exports[t] for home in homes) == 0

    @model.Constraint(model.slots)
    def price_rule(model: Block, t: int) -> Expression:
        """The price is the mean of buy and floor, weighted by demand and supply."""
        weighted = model.demand[t] * model.buy[t] + model.supply[t] * model.floor[t]
        return model.price[t] * (model.demand[t] + model.supply[t]) - weighted == 0

    @model.Constraint(model.slots)
    def pool_balance(model: Block, t: int) -> Expression:
        """Homes buy what homes sell and all that the CHPs make."""
        bought = pyo.quicksum(model.bought[home, t] - model.sold[home, t] for home in model.homes)
        return bought - pyo.quicksum(unit.exports[t] for unit in units) == 0

    benefits = model.benefit.values()
    if objective == "max_min":
        model.smallest = pyo.Var(bounds=(0, None))
        measured(model.smallest, kw=1, price=1)
        model.is_smallest = pyo.Constraint(
            model.homes, rule=lambda m, h: m.benefit[h] >= m.smallest
        )
        aim = model.smallest
    else:
        aim = pyo.quicksum(b**2 if objective == "squared_benefit" else b for b in benefits)
    model.aim = pyo.Objective(expr=aim, sense=pyo.maximize)


def _define_floor(model: Block) -> None:
    """The floor is the larger of sell and the highest cost per kWh among the running CHPs."""
    slots, chps = model.slots, model.chps
    numbers = range(len(chps))
    model.floor = pyo.Var(slots, bounds=lambda m, t: (m.sell[t], m.most_price[t]))
    model.running = pyo.Var(
        numbers, slots, domain=pyo.Integers, bounds=lambda m, j, t: (0, m.trading[t])
    )
    model.sets_floor = pyo.Var(numbers, slots, domain=pyo.Binary)
    model.margin = pyo.Var(numbers, slots, bounds=(0, None))
    measured(model.floor, price=1)
    measured(model.margin, kw=0.5, price=1)

    @model.Constraint(numbers, slots)
    def off_unless_running(model: Block, j: int, t: int) -> Expression:
        return chps[j].root[t] - chps[j].most_root[t] * model.running[j, t] <= 0

    @model.Constraint(numbers, slots)
    def floor_covers_cost(model: Block, j: int, t: int) -> Expression:
        """floor · √P ≥ 2b. The price is at least the floor, so no CHP runs at a loss."""
        cost = 2 * chps[j].factor * model.running[j, t]
        return model.floor[t] * chps[j].root[t] - cost - model.margin[j, t] == 0

    @model.Constraint(numbers, slots)
    def setter_has_no_margin(model: Block, j: int, t: int) -> Expression:
        most = model.most_price[t] * model.trading[t] * chps[j].most_root[t]
        return model.margin[j, t] - most * (1 - model.sets_floor[j, t]) <= 0

    @model.Constraint(numbers, slots)
    def setter_runs(model: Block, j: int, t: int) -> Expression:
        return model.sets_floor[j, t] - model.running[j, t] <= 0

    @model.Constraint(slots)
    def otherwise_sell(model: Block, t: int) -> Expression:
        setters = pyo.quicksum(model.sets_floor[j, t] for j in numbers)
        return model.floor[t] - (model.most_price[t] - model.sell[t]) * setters <= model.sell[t]


def _define_homes(model: Block) -> None:
    slots, homes, members = model.slots, model.homes, model.members

    def while_trading(limit: str) -> Callable:
        return lambda m, home, t: (0, m.trading[t] * getattr(members[home], limit)[t])

    model.bought = pyo.Var(homes, slots, bounds=while_trading("most_import"))
    model.sold = pyo.Var(homes, slots, bounds=while_trading("most_export"))
    model.benefit = pyo.Var(homes, bounds=(0, None))
    measured(model.benefit, kw=1, price=1)

    @model.Constraint(homes, slots)
    def buys_what_it_needs(model: Block, home: int, t: int) -> Expression:
        return model.bought[home, t] - members[home].imports[t] <= 0

    @model.Constraint(homes, slots)
    def sells_what_it_has(model: Block, home: int, t: int) -> Expression:
        return model.sold[home, t] - members[home].exports[t] <= 0

    peaks = dict.fromkeys(homes, 0)
    for home in homes if hasattr(model, "own_peak_price") else ():
        block = members[home]
        block.peak_price, block.peak_paid = model.own_peak_price[home], model.own_peak_paid[home]
        block.standing = [model.own_standing[home * len(slots) + t] for t in slots]
        peaks[home] = define_peak(block, [-net for net in block.net])

    @model.Constraint(homes)
    def benefit_is_saving(model: Block, home: int) -> Expression:
        """A home's benefit is its stand-alone cost less its cost here, and is not negative."""
        block, price = members[home], model.price
        energy = pyo.quicksum(
            model.buy[t] * (block.imports[t] - model.bought[home, t])
            - model.sell[t] * (block.exports[t] - model.sold[home, t])
            + price[t] * (model.bought[home, t] - model.sold[home, t])
            for t in slots
        )
        cost = model.hours * energy + block.cost + peaks[home]
        return model.benefit[home] + cost == model.alone[home]
