"""Good directions for the exclusive pairs of a scaled problem that is too large to search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from markets.basics.errors import ClearingError
from markets.basics.tolerances import SOLVER_TOL
from markets.solvers.numerics.duality import reduced_costs
from markets.solvers.problem import Problem, Solution, relative_gap

_ROUNDS = 3
_WORTH_A_ROUND = 0.02
"""After a round that saves less than this share of the gap, the next saves next to nothing."""


def improved(
    problem: Problem, relaxed: Solution, rounded: Solution, convex: Callable[[Problem], Solution]
) -> tuple[Problem, Solution]:
    """Turn round the idle pairs whose closed flow would pay, for as long as that helps.

    Returns the problem with its directions settled, and its optimum with the gap to `relaxed`.
    """
    settled, best = problem.settled(relaxed.x), rounded
    for _ in range(_ROUNDS):
        idle = problem.pairs[best.x[problem.pairs].max(axis=1) < SOLVER_TOL]
        would_pay = (reduced_costs(settled, best) < -SOLVER_TOL) & (settled.upper < problem.upper)
        turned = idle[would_pay[idle].any(axis=1)]
        if not len(turned):
            break
        upper = settled.upper.copy()
        upper[turned] = np.where(would_pay[turned], problem.upper[turned], 0.0)
        other = replace(settled, upper=upper)
        try:
            found = convex(other)
        except ClearingError:  # What has been found so far is still good.
            break
        if found.objective > best.objective - SOLVER_TOL * (1 + abs(best.objective)):
            break
        saved = best.objective - found.objective
        settled, best = other, found
        if saved < _WORTH_A_ROUND * (best.objective - relaxed.objective):
            break
    gap = relative_gap(best.objective, relaxed.objective)
    slack = best.objective - relaxed.objective
    effort = replace(rounded.effort, status="local_optimum", gap=gap, slack=slack)
    return settled, replace(best, effort=effort, bound=relaxed.objective)
