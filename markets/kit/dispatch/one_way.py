"""Directions for many meters that are tempted to run both ways, with bounded work.

The owners of stores answer the community's prices, and a convex solve with their directions gives
new prices. The convex hull of each meter's two directions bounds the optimum.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from markets.basics.errors import ClearingError
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.devices.storage.store import Store
from markets.kit.dispatch.responses import Owner, best_net_kw
from markets.kit.modelling.model import Model
from markets.solvers import Problem, Solution, Solver
from markets.solvers.problem import relative_gap

Prices: TypeAlias = Callable[[Solution], tuple[Array, Array]]
"""For each of the model's members and each slot, what imports cost and what exports earn."""

_ROUNDS = 7
_GROUPS = 3
"""After the first round only one group answers at a time, or all would crowd the same slots."""
_GOOD_ENOUGH = 5e-4
"""A share of turnover that is not worth another round."""


class Directions:
    """The search for the directions of a model's meters, in the slots where they are tempted."""

    def __init__(
        self, model: Model, problem: Problem, tempted: Array, prices: Prices, solver: Solver
    ) -> None:
        self._model, self._prices, self._solver = model, prices, solver
        self._integer = problem.integer
        self._problem = replace(problem, integer=np.zeros_like(problem.integer))
        columns, blocks = model.program.columns, model.member_blocks
        self._imports = np.array([columns(block.imports, copy) for block, copy in blocks])
        self._exports = np.array([columns(block.exports, copy) for block, copy in blocks])
        self._most_in, self._most_out = problem.upper[self._imports], problem.upper[self._exports]
        self._dust = SOLVER_TOL * model.units.kw
        self._open = tempted & (np.minimum(self._most_in, self._most_out) > self._dust)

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

    def _answers(self, solution: Solution, exporting: Array, asked: Array, turn: int) -> Array:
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
        return np.where(abs(net) > self._dust, net > 0, exporting)

    def _idle_turned(self, solution: Solution, exporting: Array) -> Array:
        """A meter that stands still is turned round if the other direction would pay."""
        span, blocks = self._model.program.span, self._model.member_blocks
        duals = np.array([solution.duals[span(block.balance, copy)] for block, copy in blocks])
        worth, (buy, sell) = -duals / self._model.horizon.hours, self._prices(solution)
        pays = np.where(exporting, worth - buy, sell - worth) > SOLVER_TOL * self._model.units.price
        return exporting ^ (pays & (abs(self._net_kw(solution)) <= self._dust))

    def search(self, feasible_kw: Sequence[Array], turnover: float) -> tuple[Problem, Solution]:
        """The problem with good directions, and its optimum with the gap to the bound.

        Integers are relaxed meanwhile. `feasible_kw` is a net power that each member can keep.
        """
        convex, everyone = self._solver.convex, np.arange(len(self._imports))
        bound = convex(self._hull())
        exporting = np.array(feasible_kw) > 0
        best, iterations = convex(self._settled(exporting)), bound.effort.iterations
        for number in range(_ROUNDS):
            if best.objective - bound.objective <= _GOOD_ENOUGH * turnover:
                break
            if number:
                turn, group = divmod(number + _GROUPS - 1, _GROUPS)
                turned = self._idle_turned(best, exporting)
                proposed = self._answers(best, turned, everyone % _GROUPS == group, turn)
            else:
                proposed = self._answers(bound, exporting, everyone >= 0, 0)
            if (proposed != exporting)[self._open].any():
                with suppress(ClearingError):
                    found = convex(self._settled(proposed))
                    iterations += found.effort.iterations
                    if found.objective < best.objective + SOLVER_TOL * self._model.units.money:
                        best, exporting = found, proposed
        effort = replace(best.effort, iterations=iterations)
        settled = replace(self._settled(exporting), integer=self._integer)
        return settled, replace(best, effort=effort, bound=bound.objective)


def with_gap(found: Solution, searched: Solution, unit: float) -> Solution:
    """A solution for the directions that a search chose, with what that search could prove."""
    if (slack := found.objective - searched.bound) <= SOLVER_TOL * unit:
        return found
    effort = replace(
        found.effort,
        status="local_optimum",
        gap=relative_gap(found.objective, searched.bound),
        slack=slack,
        iterations=found.effort.iterations + searched.effort.iterations,
    )
    return replace(found, effort=effort, bound=searched.bound)
