"""Outer approximation: a linear master picks the binaries, and a convex solve prices them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.series import Array
from markets.basics.tolerances import COST_TOL
from markets.solvers.problem import Effort, Problem, Solution, relative_gap

_ROUNDS = 40


@dataclass
class Branching:
    """The search of one scaled problem, which ends within the relative `gap` of a bound."""

    problem: Problem
    mixed: Callable[[Problem], Solution]
    convex: Callable[[Problem], Solution]
    gap: float
    hard: Array
    """Which pairs have binaries."""
    priced: bool = True
    """Whether duals are wanted. Without them, a master's point may need no convex solve."""
    points: list[Array] = field(default_factory=list)
    """Where squares get tangents, beside their bounds."""

    def run(self, best: Solution | None) -> Solution:
        """Each round gives binaries to the pairs that overlapped, and tangents to squares."""
        problem, points, hard = self.problem, self.points, self.hard
        points += [best.x] if best else []
        efforts, bound, status = [], -np.inf, "iteration_limit"
        for _ in range(_ROUNDS):
            master = self.mixed(_master(problem, problem.pairs[hard], points))
            x, bound = master.x[: len(problem.cost)], max(bound, master.bound)
            with suppress(InfeasibleError):
                found = self._completed(replace(master, x=x))
                points.append(found.x)
                efforts.append(found.effort)
                best = found if best is None or found.objective < best.objective else best
            efforts.append(master.effort)
            points.append(x)
            fresh = problem.overlapping(x) & ~hard
            hard |= fresh
            exact = not fresh.any() and not problem.curvature.any()
            if exact or (best and self._may_stop(best.objective, bound, master.effort)):
                status = master.effort.status
                break
        if best is None:
            raise ClearingError("the search for a schedule that keeps all the limits found none")
        slack = best.objective - bound
        if slack <= COST_TOL * (1 + 2 * abs(bound)) < np.inf:
            status, slack = "optimal", 0.0
        gap = relative_gap(best.objective, bound) if slack else 0.0
        effort = replace(Effort.of_all(efforts), status=status, gap=gap, slack=slack)
        return replace(best, effort=effort, bound=bound)

    def _completed(self, master: Solution) -> Solution:
        problem = self.problem
        if self.priced or problem.curvature.any() or problem.overlapping(master.x).any():
            _, found = self.settle(master.x)
            return found
        return replace(master, duals=np.zeros(len(problem.row_lower)), effort=Effort())

    def settle(self, x: Array) -> tuple[Problem, Solution]:
        """The convex problem with the binaries and directions of x, and its optimum."""
        settled = self.problem.settled(x)
        try:
            return settled, self.convex(settled)
        except InfeasibleError:
            # Where an earlier plan left no slack, a flow as small as dust may be needed.
            settled = self.problem.settled(x, dust=0.0)
            return settled, self.convex(settled)

    def _may_stop(self, found: float, bound: float, master: Effort) -> bool:
        near = found - bound <= COST_TOL + 2 * self.gap * abs(bound)
        return near or master.status != "optimal"


def _master(problem: Problem, pairs: Array, points: list[Array]) -> Problem:
    """A linear problem with a binary for each of `pairs`, and tangents in place of squares."""
    size, squared = len(problem.cost), np.flatnonzero(problem.curvature)
    master = replace(problem, curvature=np.zeros(size))
    if len(squared):
        master = master.with_columns(problem.curvature[squared], 0.0, np.inf)
        square = size + np.arange(len(squared))
        for point in (problem.lower, problem.upper, *points):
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
