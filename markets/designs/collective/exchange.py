"""The members' part of the exchange problem, and the whole of it for a central solve."""

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.series import Array
from markets.designs.collective.agreements import Agreements
from markets.designs.collective.keys import Weights
from markets.kit.data.offer import Offer
from markets.kit.modelling.services_model import define_services
from markets.solvers import resting

_NO_WEIGHTS = Weights.model_construct()


def weights(offer: Offer) -> Array:
    """A member's weights per kWh on trade inside, on grid import and on grid export."""
    own = offer.weights or _NO_WEIGHTS
    return np.array([own.community, own.grid_import, own.grid_export])


def parameters(offers: list[Offer], horizon: Horizon, fee: float, relays: bool) -> Parameters:
    """Where the grid pays more than it asks, passing energy on would earn without bound."""
    return {
        "trade_cost": np.concatenate([weights(offer) + np.array([fee, 0, 0]) for offer in offers]),
        "arbitrage": horizon.sell > horizon.buy,
        "most_relayed": np.where(relays & (horizon.buy > horizon.sell), np.inf, 0.0),
    }


def define_trades(model: Block) -> Expression:
    """Give each member its four trades, and return the members' own costs."""
    slots, costs = model.slots, []
    for number, block in enumerate(model.members):
        block.inside = pyo.Var(slots)
        for name in ("bought", "sold", "grid_import", "grid_export"):
            block.add_component(name, pyo.Var(slots, bounds=(0, None)))
        resting(block.bought)
        resting(block.sold)
        block.relayed = pyo.Var(slots, bounds=lambda _, t: (0, model.most_relayed[t]))

        @block.Constraint(slots)
        def sources(block: Block, t: int) -> Expression:
            """What it imports, or passes on for others, comes from the grid or the community."""
            return block.grid_import[t] + block.bought[t] - block.imports[t] - block.relayed[t] == 0

        @block.Constraint(slots)
        def sinks(block: Block, t: int) -> Expression:
            """What it exports, or passes on for others, goes to the grid or the community."""
            return block.grid_export[t] + block.sold[t] - block.exports[t] - block.relayed[t] == 0

        @block.Constraint(slots)
        def net_inside(block: Block, t: int) -> Expression:
            return block.inside[t] - block.bought[t] + block.sold[t] == 0

        inside, imported, exported = (model.trade_cost[3 * number + k] for k in range(3))
        trade = pyo.quicksum(
            inside * (block.bought[t] + block.sold[t])
            + imported * block.grid_import[t]
            + exported * block.grid_export[t]
            for t in slots
        )
        costs.append(block.cost + model.hours * trade)
    return pyo.quicksum(costs)


def define_central(model: Block, agreements: Agreements, nodes: tuple[int, ...]) -> None:
    """State the members' and the manager's problems as one. `nodes` gives each member's node."""
    slots, members = model.slots, model.members
    cost = define_trades(model) + agreements.define_manager(model) - define_services(model)

    @model.Constraint(range(len(agreements.nodes)), slots)
    def inflow_is_sum(model: Block, node: int, t: int) -> Expression:
        own = (block.inside[t] for block, at in zip(members, nodes, strict=True) if at == node)
        return model.inflow[node, t] - pyo.quicksum(own) == 0

    @model.Constraint(slots)
    def import_is_sum(model: Block, t: int) -> Expression:
        return model.imported[t] - pyo.quicksum(block.grid_import[t] for block in members) == 0

    @model.Constraint(slots)
    def export_is_sum(model: Block, t: int) -> Expression:
        return model.exported[t] - pyo.quicksum(block.grid_export[t] for block in members) == 0

    if agreements.max_importer_penalty:
        model.largest = pyo.Var(slots, bounds=(0, None))

        @model.Constraint(range(len(members)), slots)
        def below_largest(model: Block, member: int, t: int) -> Expression:
            return model.largest[t] - members[member].grid_import[t] >= 0

        cost += model.hours * agreements.max_importer_penalty * pyo.quicksum(model.largest.values())
    model.cost = pyo.Objective(expr=cost)
