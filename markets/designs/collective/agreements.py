"""What the community has agreed, and the manager's part of the model, which sees only totals."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyomo.core as pyo
from scipy.sparse import csgraph

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.schema import Fault, Name, NonNegative, Schema
from markets.basics.series import Array
from markets.kit.modelling.model import define_peak, peak_parameters
from markets.solvers import Program
from markets.solvers.compiler.parameters import declare


class Link(Schema):
    """A way for energy between two neighbourhoods."""

    between: tuple[Name, Name]
    """The two neighbourhoods."""
    fee: NonNegative = 0.0
    """Paid to the manager per kWh that passes, either way."""

    def faults(self) -> Iterator[Fault]:
        if self.between[0] == self.between[1]:
            yield ("between",), "a link needs two different neighbourhoods"


class Agreements(Schema):
    """The manager's interfaces. Fees are paid. Penalties steer the clearing, and are not."""

    fee: NonNegative = 0.0
    """Paid to the manager per kWh, on each side of a community trade."""
    import_penalty: NonNegative = 0.0
    """Per kWh bought from the grid."""
    export_penalty: NonNegative = 0.0
    """Per kWh sold to the grid."""
    max_importer_penalty: NonNegative = 0.0
    """Per kWh of each slot's largest grid import by one member."""
    peak_penalty: NonNegative = 0.0
    """Per kW of the day's highest total import."""
    links: tuple[Link, ...] = ()
    """With links, each neighbourhood has a price of its own."""

    @property
    def nodes(self) -> list[str]:
        return sorted({name for link in self.links for name in link.between}) or ["community"]

    def node_of(self, neighbourhoods: Sequence[str | None]) -> Array:
        nodes = self.nodes
        return np.array([nodes.index(name or "") if self.links else 0 for name in neighbourhoods])

    def islands(self) -> Array:
        """For each node, the number of the group of nodes that links join it to."""
        joined = np.zeros((len(self.nodes),) * 2)
        for link in self.links:
            joined[tuple(self.node_of(link.between))] = 1
        return csgraph.connected_components(joined, directed=False)[1]

    def parameters(self, horizon: Horizon, standing: Array) -> Parameters:
        buy, sell = horizon.buy + self.import_penalty, horizon.sell - self.export_penalty
        return {"buy": buy, "sell": sell} | peak_parameters(horizon, horizon.peak_paid_kw, standing)

    def define_manager(self, model: Block) -> Expression:
        """Give the model the totals `inflow[node, t]`, `imported` and `exported`. Returns g."""
        slots, links = model.slots, range(len(self.links))
        imported = model.imported = pyo.Var(slots)
        exported = model.exported = pyo.Var(slots)
        model.inflow = pyo.Var(range(len(self.nodes)), slots)
        forward = model.forward = pyo.Var(links, slots, bounds=(0, None))
        backward = model.backward = pyo.Var(links, slots, bounds=(0, None))
        ends = [self.node_of(link.between).tolist() for link in self.links]

        @model.Constraint(range(len(self.nodes)), slots)
        def node_balance(model: Block, node: int, t: int) -> Expression:
            """What a neighbourhood's members buy inside, net, arrives over its links."""
            signs = {n: 1 if node == b else -1 for n, (a, b) in enumerate(ends) if node in (a, b)}
            arrives = pyo.quicksum(s * (forward[n, t] - backward[n, t]) for n, s in signs.items())
            return arrives - model.inflow[node, t] == 0

        grid = (model.buy[t] * imported[t] - model.sell[t] * exported[t] for t in slots)
        fees = (self.links[n].fee * (forward[n, t] + backward[n, t]) for n in links for t in slots)
        cost = model.hours * (pyo.quicksum(grid) + pyo.quicksum(fees))
        cost += define_peak(model, [imported[t] - exported[t] for t in slots])
        if self.peak_penalty:
            model.top = pyo.Var(bounds=(0, None))
            model.below_top = pyo.Constraint(slots, rule=lambda m, t: m.top - m.imported[t] >= 0)
            cost += self.peak_penalty * model.top
        return cost


class ManagerModel:
    """The manager's problem by itself, with a pull of each total towards a target."""

    def __init__(self, agreements: Agreements, horizon: Horizon) -> None:
        model = pyo.ConcreteModel()
        model.slots, model.hours = range(horizon.slots), horizon.hours
        declare(model, agreements.parameters(horizon, np.zeros(horizon.slots)))
        cost = agreements.define_manager(model)
        totals = [*model.inflow.values(), *model.imported.values(), *model.exported.values()]
        declare(model, {"target": np.zeros(len(totals)), "pull": np.zeros(len(totals))})
        pulls = (model.pull[k] / 2 * x * (x - 2 * model.target[k]) for k, x in enumerate(totals))
        model.cost = pyo.Objective(expr=cost + model.hours * pyo.quicksum(pulls))
        self.program = Program(model)
        columns = [self.program.columns(v) for v in (model.inflow, model.imported, model.exported)]
        self.totals = np.concatenate(columns).reshape(-1, horizon.slots)
        """The columns of the totals: a row for each node's inflow, for import and for export."""
