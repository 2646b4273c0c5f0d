"""Directions for many meters that could gain by running both ways, with bounded work.

The owners of stores answer the community's prices, and a convex solve with their directions gives
new prices. The convex hull of each meter's two directions bounds the optimum.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from markets.basics.errors import InfeasibleError
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.devices.storage.store import Store
from markets.kit.dispatch.responses import Owner, best_net_kw
from markets.kit.modelling.model import Model
from markets.solvers import PriceBand, Problem, Solution, Solver
from markets.solvers.algorithms.directions import LocalSearch, local_optimum

Prices: TypeAlias = Callable[[Solution], tuple[Array, Array]]
"""For each of the model's members and each slot, what imports cost and what exports earn."""

_ROUNDS = 7
_GROUPS = 3
"""After the first round only one group answers at a time, or all would crowd the same slots."""
_TARGET_GAP = 5e-4
"""The search ends this near to the bound, as a share of turnover."""


class MeterDirections:
    """The search for the directions of a model's meters.

    `arbitrage` marks, by member and slot, where a meter could gain by running both ways.
    """

    def __init__(
        self, model: Model, problem: Problem, arbitrage: Array, prices: Prices, solver: Solver
    ) -> None:
        self._model, self._prices, self._solver = model, prices, solver
        self._integer = problem.integer
        self._problem = replace(problem, integer=np.zeros_like(problem.integer))
        columns, blocks = model.program.columns, model.member_blocks
        self._imports = np.array([columns(block.imports, copy) for block, copy in blocks])
        self._exports = np.array([columns(block.exports, copy) for block, copy in blocks])
        self._most_in, self._most_out = problem.upper[self._imports], problem.upper[self._exports]
        self._idle_kw = SOLVER_TOL * model.units.kw
        self._open = arbitrage & (np.minimum(self._most_in, self._most_out) > self._idle_kw)

    def _hull(self) -> Problem:
        """import / most import + export / most export ≤ 1, wherever a meter may run either way."""
        free = self._open
        terms = [
            (self._imports[free], 1 / self._most_in[free]),
            (self._exports[free], 1 / self._most_out[free]),
        ]
        return self._problem.with_rows(terms, 1.0)  # type: ignore[arg-type]

    def _settled(self, exporting: Array) -> Problem:
        closed = np.where(exporting, self._imports, self._exports)[self._open]
        return self._problem.fixing(closed, 0.0)

    def _net_kw(self, solution: Solution) -> Array:
        return solution.x[self._exports] - solution.x[self._imports]

    def _responses(self, solution: Solution, exporting: Array, asked: Array, turn: int) -> Array:
        """The directions once the `asked` members have answered the prices of a solution."""
        model, net = self._model, self._net_kw(solution)
        (buy, sell), schedules = self._prices(solution), model.schedules(solution.x)
        owners = {}
        for row in np.flatnonzero(asked).tolist():
            pairs = zip(model.offers[row].devices, schedules[row], strict=True)
            if stores := [(d, plan) for d, plan in pairs if isinstance(d, Store) and d.flexible]:
                store, plan = stores[turn % len(stores)]
                limits = -self._most_in[row], self._most_out[row]
                owners[row] = Owner(
                    store, plan, net[row] - plan.power, *limits, buy[row], sell[row]
                )
        if owners:
            net[list(owners)] = best_net_kw(list(owners.values()), model.horizon.hours)
        return np.where(abs(net) > self._idle_kw, net > 0, exporting)

    def _idle_turned(self, solution: Solution, exporting: Array) -> Array:
        """A meter that stands still is turned round if the other direction would pay."""
        span, blocks = self._model.program.span, self._model.member_blocks
        duals = np.array([solution.duals[span(block.balance, copy)] for block, copy in blocks])
        worth, (buy, sell) = -duals / self._model.horizon.hours, self._prices(solution)
        pays = np.where(exporting, worth - buy, sell - worth) > SOLVER_TOL * self._model.units.price
        return exporting ^ (pays & (abs(self._net_kw(solution)) <= self._idle_kw))

    def solve(
        self, feasible_kw: Sequence[Array], turnover: float, band: PriceBand
    ) -> Solution | None:
        """The optimum for good directions, with its gap, or None if no commitment fits them.

        `feasible_kw` is a net power that each member can keep, by slot, and `turnover` the money
        against which a saving is judged. Integers are relaxed until the directions are chosen.
        """
        convex, everyone = self._solver.convex, np.arange(len(self._imports))
        bound, exporting = convex(self._hull()), np.array(feasible_kw) > 0
        start, tolerance = self._settled(exporting), SOLVER_TOL * self._model.units.money
        search = LocalSearch(convex, start, convex(start), bound.effort.iterations)
        for number in range(_ROUNDS):
            if search.best.objective - bound.objective <= _TARGET_GAP * turnover:
                break
            if number:
                turn, group = divmod(number + _GROUPS - 1, _GROUPS)
                turned = self._idle_turned(search.best, exporting)
                proposed = self._responses(search.best, turned, everyone % _GROUPS == group, turn)
            else:
                proposed = self._responses(bound, exporting, everyone >= 0, 0)
            differs = (proposed != exporting)[self._open].any()
            if differs and search.accepts(self._settled(proposed), -tolerance):
                exporting = proposed
        try:
            found = self._solver.solve(replace(search.settled, integer=self._integer), band)
        except InfeasibleError:
            return None
        proven = found.objective - bound.objective <= tolerance
        return found if proven else local_optimum(found, bound.objective, search.iterations)
