"""A solver's termination status, as a solution or an error that is the same for every solver."""

import numpy as np

from markets.basics.errors import ClearingError
from markets.basics.series import Array
from markets.solvers.problem import Effort, Solution, relative_gap

_INFINITE = 1e20
"""Solvers write a bound that they do not have as a number of this size or more."""
LIMITS = ("time_limit", "node_limit")


def proven(bound: float, objective: float) -> float:
    """A solver's lower bound on the objective, or -inf if it has none."""
    return min(bound, objective) if abs(bound) < _INFINITE else -np.inf


def solution(
    solver: str, status: str, x: Array, duals: Array, cost: float, bound: float, iterations: int
) -> Solution:
    """The point with which a solver ended, with its objective `cost` and the solver's `bound`."""
    bound = proven(bound, cost)
    effort = Effort(solver, status, relative_gap(cost, bound), max(iterations, 0))
    return Solution(x, duals, cost, effort, bound)


def no_result(solver: str, reason: str) -> ClearingError:
    """The error for a solver that ended without a usable point."""
    if reason in LIMITS:
        return ClearingError(
            f"{solver} stopped without a result at its {reason}. Raise solver.{reason}."
        )
    return ClearingError(f"{solver} stopped without a result ({reason})")


def too_large(solver: str, rows: int, columns: int) -> ClearingError:
    """The error for a problem beyond the size that a licence allows."""
    return ClearingError(
        f"this case, with {columns:,} variables and {rows:,} constraints, is too large for the "
        f"{solver} licence that was found. Install a full licence, or set solver: auto."
    )
