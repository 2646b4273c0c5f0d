"""The sets of all optimal points and of all optimal duals of a convex problem."""

from dataclasses import replace

import numpy as np

from markets.series import Array
from markets.solvers.problem import Problem, Solution

_SMALL = 1e-6


def _gradient(problem: Problem, x: Array) -> Array:
    return problem.cost + 2 * problem.curvature * x


def optimal_face(problem: Problem, solution: Solution) -> Problem:
    """Every optimum: whatever has a dual stays at its bound, and curved columns stay put."""
    x, duals = solution.x, solution.duals
    reduced = _gradient(problem, x) - problem.matrix.T @ duals
    at_lower = (reduced > _SMALL) & (x - problem.lower < reduced)
    at_upper = (reduced < -_SMALL) & (problem.upper - x < -reduced)
    curved = problem.curvature > 0
    lower = np.where(at_upper, problem.upper, problem.lower)
    upper = np.where(at_lower, problem.lower, problem.upper)
    rows = problem.matrix @ x
    on_lower = (duals > _SMALL) & (rows - problem.row_lower < duals)
    on_upper = (duals < -_SMALL) & (problem.row_upper - rows < -duals)
    return replace(
        problem,
        lower=np.where(curved, np.maximum(x - 1e-7, problem.lower), lower),
        upper=np.where(curved, np.minimum(x + 1e-7, problem.upper), upper),
        row_lower=np.where(on_upper, problem.row_upper, problem.row_lower),
        row_upper=np.where(on_lower, problem.row_lower, problem.row_upper),
    )


def optimal_duals(problem: Problem, solution: Solution) -> Problem:
    """A problem whose feasible points are the duals that support `solution`."""
    x, rows = solution.x, problem.matrix @ solution.x
    gradient, count = _gradient(problem, x), len(rows)
    play = 1e-8 * (problem.curvature > 0)
    return Problem(
        cost=np.zeros(count),
        curvature=np.zeros(count),
        offset=0.0,
        matrix=problem.matrix.T.tocsc(),
        row_lower=np.where(x - problem.lower < _SMALL, -np.inf, gradient - play),
        row_upper=np.where(problem.upper - x < _SMALL, np.inf, gradient + play),
        lower=np.where(problem.row_upper - rows < _SMALL, -np.inf, 0.0),
        upper=np.where(rows - problem.row_lower < _SMALL, np.inf, 0.0),
        integer=np.zeros(count, dtype=bool),
        pairs=np.empty((0, 2), dtype=int),
    )
