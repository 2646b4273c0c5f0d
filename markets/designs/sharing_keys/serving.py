"""The model by which shared members serve the others, as far as static keys let them."""

import numpy as np
import pyomo.core as pyo

from markets.kit import Array, Block, Dispatch, Expression


def parameters(scheduled: Dispatch, keys: Array, fee: float) -> dict[str, Array]:
    """Exporters sell pro rata, so a shared kWh is taken to replace their mean price."""
    tariffs, nothing = scheduled.tariffs, np.zeros_like(keys)
    exports, asks = np.maximum(scheduled.surplus_kwh, 0), nothing + tariffs.ask
    shared = np.array([offer.shared for offer in scheduled.offers])[:, None]
    sellers = np.where(exports.any(axis=0), exports, shared)
    mean_ask = (asks * sellers).sum(axis=0) / sellers.sum(axis=0)
    return {
        "key": keys,
        "own_buy": nothing + tariffs.buy,
        "own_sell": nothing + tariffs.sell,
        "saving": nothing + tariffs.bid - mean_ask - 2 * fee,
    }


def parameters_of_whole_shares(scheduled: Dispatch, keys: Array, fee: float) -> dict[str, Array]:
    """Holders pay for their whole shares. What they use of them is not sold to the grid."""
    tariffs, nothing = scheduled.tariffs, np.zeros_like(keys)
    passed_on = keys * (tariffs.sell - tariffs.inside - 2 * fee)
    others_keys, by_others = keys.sum(axis=0) - keys, passed_on.sum(axis=0) - passed_on
    return {
        "key": keys,
        "own_buy": nothing + tariffs.buy,
        "own_sell": tariffs.sell - others_keys * tariffs.ask + by_others,
        "saving": nothing + tariffs.buy - tariffs.sell,
    }


def define(model: Block) -> None:
    """State what each member buys inside, within its key and its import, and the total cost."""
    members, everyone, slots = model.members, range(len(model.members)), model.slots
    bought = model.bought = pyo.Var(everyone, slots, bounds=(0, None))
    supply = model.supply = pyo.Var(slots, bounds=(0, None))

    @model.Constraint(slots)
    def exported(model: Block, t: int) -> Expression:
        return supply[t] - pyo.quicksum(member.exports[t] for member in members) == 0

    @model.Constraint(slots)
    def within_supply(model: Block, t: int) -> Expression:
        return pyo.quicksum(bought[n, t] for n in everyone) <= supply[t]

    @model.Constraint(everyone, slots)
    def within_key(model: Block, n: int, t: int) -> Expression:
        return bought[n, t] <= model.key[n, t] * supply[t]

    @model.Constraint(everyone, slots)
    def within_import(model: Block, n: int, t: int) -> Expression:
        return bought[n, t] <= members[n].imports[t]

    per_hour = pyo.quicksum(
        model.own_buy[n, t] * members[n].imports[t]
        - model.own_sell[n, t] * members[n].exports[t]
        - model.saving[n, t] * bought[n, t]
        for n in everyone
        for t in slots
    )
    model.cost = pyo.Objective(expr=model.hours * per_hour + model.peak_charge + model.running_cost)
