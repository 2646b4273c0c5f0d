"""The choice of solver, and the way from a convex solution to one that keeps every rule."""

import importlib.util
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from markets.errors import InfeasibleError
from markets.schema import Fault
from markets.series import Array
from markets.solvers import highs, interior
from markets.solvers.limits import Limits
from markets.solvers.problem import Effort, Problem, Solution, relative_gap

_OVERLAP_KW = 2e-6
_TANGENT_ROUNDS = 40


class Solver(Limits):
    """Which solver clears the market. A bare name stands for `{name: NAME}`."""

    name: Literal["auto", "highs", "gurobi", "cplex", "scip"] = "auto"
    """`auto` uses PIQP, HiGHS and Ipopt, each where it is best. `highs`, `gurobi` and `cplex` go
    through Pyomo's plug-ins. `scip` proves the global optimum of a small `supply_demand` case."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    def faults(self) -> Iterator[Fault]:
        if self.name == "scip" and not importlib.util.find_spec("pyscipopt"):
            yield ("name",), "SCIP is not installed. Install it with: pip install pyscipopt"
        if self.name in ("gurobi", "cplex") and not _plugin().is_available(self.name):
            yield ("name",), f"{self.name} is not installed, or has no licence"

    def solve(self, problem: Problem, priced: bool = True) -> Solution:
        """The optimum with every integer whole and no exclusive pair overlapping.

        Where binaries were needed, the duals are those of the convex problem with them fixed.
        That last solve is spared if no duals are wanted.
        """
        if problem.integer.any():
            return self._branch(problem, None, priced=priced)
        relaxed = self.convex(problem)
        if self.keeps_pairs(problem, relaxed.x):
            return relaxed
        rounded = None
        with suppress(InfeasibleError):
            rounded = self.convex(self.settled(problem, relaxed.x))
        if rounded and rounded.objective <= relaxed.objective + 1e-8 * (1 + abs(rounded.objective)):
            # The overlap was free, so the first duals are still the prices.
            effort = Effort.of_all([relaxed.effort, rounded.effort])
            return replace(rounded, duals=relaxed.duals, effort=effort)
        return self._branch(problem, rounded, overlapping(problem, relaxed.x))

    def convex(self, problem: Problem) -> Solution:
        """The optimum of a problem without integers, whatever its exclusive pairs do."""
        if (problem.lower > problem.upper).any():
            raise InfeasibleError("no schedule keeps all the limits")
        quadratic = problem.curvature.any()
        # HiGHS is hundreds of times slower than PIQP on a quadratic problem.
        if self.name in ("gurobi", "cplex") or (self.name == "highs" and not quadratic):
            return _plugin().solve(self.name, problem, self)
        return interior.solve(problem) or highs.solve(problem, self)

    def mixed(self, problem: Problem) -> Solution:
        """The optimum of a mixed-integer linear problem."""
        if self.name in ("highs", "gurobi", "cplex"):
            return _plugin().solve(self.name, problem, self)
        return highs.solve(problem, self)

    @staticmethod
    def keeps_pairs(problem: Problem, x: Array) -> bool:
        return not overlapping(problem, x).any()

    @staticmethod
    def settled(problem: Problem, x: Array) -> Problem:
        """The convex problem with integers as in x, and the smaller flow of each pair closed."""
        whole = problem.fixing(problem.integer, np.round(x[problem.integer]))
        return whole.one_way(problem.pairs, x)

    def _branch(
        self, problem: Problem, best: Solution | None, hard: Any = None, priced: bool = True
    ) -> Solution:
        """Outer approximation: a linear master picks the binaries, a convex solve prices them.

        Each round gives binaries to the pairs that overlapped, and tangents to quadratic costs.
        """
        size = len(problem.cost)
        hard = np.zeros(len(problem.pairs), dtype=bool) if hard is None else hard
        points = [problem.lower, problem.upper, *([best.x] if best else [])]
        efforts = []
        for _ in range(_TANGENT_ROUNDS):
            master = self.mixed(_master(problem, problem.pairs[hard], points))
            x = master.x[:size]
            if not priced and not problem.curvature.any() and self.keeps_pairs(problem, x):
                return replace(master, x=x)
            with suppress(InfeasibleError):
                found = self.convex(self.settled(problem, x))
                points.append(found.x)
                efforts.append(found.effort)
                best = found if best is None or found.objective < best.objective else best
            efforts.append(master.effort)
            points.append(x)
            fresh = overlapping(problem, x) & ~hard
            hard |= fresh
            slack = best.objective - master.bound if best else np.inf
            proven = slack <= 1e-7 + 2 * self.gap * abs(master.bound)
            exact = not fresh.any() and not problem.curvature.any()
            if proven or exact or (best and master.effort.status != "optimal"):
                break
        else:
            efforts.append(Effort(status="iteration_limit"))
        if best is None:
            raise InfeasibleError("no schedule keeps all the limits")
        gap = 0.0 if proven else relative_gap(best.objective, master.bound)
        return replace(best, effort=replace(Effort.of_all(efforts), gap=gap), bound=master.bound)


def _plugin() -> Any:
    """Pyomo's plug-ins take half a second to import, and most runs need none."""
    return importlib.import_module("markets.solvers.plugin")


def overlapping(problem: Problem, x: Array) -> Array:
    """Which exclusive pairs run both ways."""
    return np.minimum(*x[problem.pairs.T]) > _OVERLAP_KW


def _master(problem: Problem, pairs: Array, points: list[Array]) -> Problem:
    """A linear problem with a binary for each of `pairs`, and tangents in place of squares."""
    size, squared = len(problem.cost), np.flatnonzero(problem.curvature)
    master = replace(problem, curvature=np.zeros(size))
    if len(squared):
        master = master.with_columns(problem.curvature[squared], 0.0, np.inf)
        square = size + np.arange(len(squared))
        for point in points:
            at = np.nan_to_num(point[squared], posinf=0.0, neginf=0.0)
            master = master.with_rows([(squared, 2 * at), (square, -1.0)], at**2)
    if len(pairs):
        first, second = pairs.T
        switch = len(master.cost) + np.arange(len(pairs))
        master = master.with_columns(np.zeros(len(pairs)), 0.0, 1.0, integer=True)
        master = master.with_rows([(first, 1.0), (switch, -problem.upper[first])], 0.0)
        limit = problem.upper[second]
        master = master.with_rows([(second, 1.0), (switch, limit)], limit)
    return master
