"""The sets of all optimal points and of all optimal duals of a scaled convex problem.

Each is given as the steps that lead from one solution to another. A step of nothing is then always
feasible, however inexact that solution is.
"""

from dataclasses import replace

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ACTIVE_TOL, COST_TOL, SOLVER_TOL
from markets.solvers.blocks import column_sums
from markets.solvers.problem import Problem, Solution


def reduced_costs(problem: Problem, solution: Solution) -> Array:
    """By column, the objective's slope less what the rows' duals account for."""
    gradient = problem.cost + 2 * problem.curvature * solution.x
    return gradient - column_sums(problem.matrix, solution.duals)


def _held(value: Array, lower: Array, upper: Array, dual: Array) -> Array:
    """What a dual presses against a bound. An interior point has either a dual or a distance."""
    distance = np.where(dual > 0, value - lower, upper - value)
    return (abs(dual) > COST_TOL) & (distance < np.maximum(abs(dual), ACTIVE_TOL))


def primal_steps(problem: Problem, solution: Solution) -> Problem:
    """The steps to other optima: whatever has a dual stays put, and so do curved columns."""
    x, rows = solution.x, problem.matrix @ solution.x
    stays = _held(x, problem.lower, problem.upper, reduced_costs(problem, solution))
    stays |= problem.curvature > 0
    binding = _held(rows, problem.row_lower, problem.row_upper, solution.duals)
    binding |= problem.row_lower == problem.row_upper
    return replace(
        problem,
        lower=np.where(stays, 0.0, np.minimum(problem.lower - x, 0)),
        upper=np.where(stays, 0.0, np.maximum(problem.upper - x, 0)),
        row_lower=np.where(binding, 0.0, np.minimum(problem.row_lower - rows, 0)),
        row_upper=np.where(binding, 0.0, np.maximum(problem.row_upper - rows, 0)),
        rest=None,
    )


def dual_steps(problem: Problem, solution: Solution) -> Problem:
    """The steps to other duals that support the solution. It has a column for each row."""
    x, rows = solution.x, problem.matrix @ solution.x
    reduced = reduced_costs(problem, solution)
    least_reduced, most_reduced = _room(x, problem.lower, problem.upper, reduced)
    least_dual, most_dual = _room(rows, problem.row_lower, problem.row_upper, solution.duals)
    return Problem(
        cost=np.zeros(len(rows)),
        curvature=np.zeros(len(rows)),
        offset=0.0,
        matrix=problem.matrix.T.tocsc(),
        row_lower=-most_reduced,
        row_upper=-least_reduced,
        lower=least_dual,
        upper=most_dual,
        integer=np.zeros(len(rows), dtype=bool),
        pairs=np.empty((0, 2), dtype=int),
    )


def _room(value: Array, lower: Array, upper: Array, dual: Array) -> tuple[Array, Array]:
    """How far a dual may fall and rise: it is positive only on a lower bound, and the reverse.

    A value that reads as zero is on its bound, or a trade too small to book would set a price.
    """
    held, fixed = _held(value, lower, upper, dual), lower == upper
    on_lower = (value - lower < SOLVER_TOL) | (held & (dual > 0)) | fixed
    on_upper = (upper - value < SOLVER_TOL) | (held & (dual < 0)) | fixed
    least = np.where(on_upper, -np.inf, -np.maximum(dual, 0) * on_lower)
    most = np.where(on_lower, np.inf, -np.minimum(dual, 0) * on_upper)
    return least, most
