"""Ipopt, with the exact Jacobian and Hessian that a problem's arrays give."""

import importlib.util
import logging
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from markets.basics.errors import ClearingError
from markets.basics.series import Array
from markets.solvers.backends.interrupts import interruptible
from markets.solvers.numerics.nonconvex import NO_PRODUCTS, presolved
from markets.solvers.problem import Effort, Problem, Solution

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    "bound_relax_factor": 1e-10,
    "mu_strategy": "adaptive",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 6,  # QAMD copes with dense rows, and unlike METIS draws no random numbers.
}
_NEAR = {"mu_strategy": "monotone", "mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}
_LARGE_COLUMNS = 3000
# Checking each step's linear algebra takes a fifth of the time, and callers check the point anyway.
_LARGE = {"fast_step_computation": "yes", "bound_push": 0.2, "bound_frac": 0.2}
_PRECISE = {"tol": 1e-11, "acceptable_tol": 1e-8, "mu_min": 1e-13}


def _merged(rows: Array, columns: Array, width: int) -> tuple[tuple[Array, Array], Array]:
    """The distinct places among some entries, and the place of each entry."""
    places, which = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    return (places // width, places % width), which


class Derivatives:
    """The callbacks that cyipopt asks for."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        self._problem, self._deadline, self.iterations = problem, deadline, 0
        row, left, right, _ = self._terms = problem.products or NO_PRODUCTS
        self._linear, self._inside, width = problem.matrix.tocoo(), row >= 0, len(problem.cost)
        rows = np.r_[self._linear.row, np.tile(row[self._inside], 2)]
        columns = np.r_[self._linear.col, left[self._inside], right[self._inside]]
        self._jacobian, self._jacobian_of = _merged(rows, columns, width)
        self._curved = curved = np.flatnonzero(problem.curvature)
        rows = np.r_[np.maximum(left, right), curved]
        columns = np.r_[np.minimum(left, right), curved]
        self._hessian, self._hessian_of = _merged(rows, columns, width)

    def objective(self, x: Array) -> float:
        return self._problem.objective(x)

    def gradient(self, x: Array) -> Array:
        gradient = self._problem.cost + 2 * self._problem.curvature * x
        _, left, right, weight = (part[~self._inside] for part in self._terms)
        np.add.at(gradient, np.r_[left, right], np.r_[weight * x[right], weight * x[left]])
        return gradient

    def constraints(self, x: Array) -> Array:
        return self._problem.rows(x)

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._jacobian

    def jacobian(self, x: Array) -> Array:
        _, left, right, weight = (part[self._inside] for part in self._terms)
        entries = np.concatenate((self._linear.data, weight * x[right], weight * x[left]))
        return np.bincount(self._jacobian_of, entries)

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._hessian

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        row, left, right, weight = self._terms
        products = weight * np.append(multipliers, objective_factor)[row] * (1 + (left == right))
        squares = 2 * objective_factor * self._problem.curvature[self._curved]
        return np.bincount(self._hessian_of, np.concatenate((products, squares))).astype(float)

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        return monotonic() < self._deadline

    def stop(self) -> None:
        self._deadline = -np.inf


def _through_cyipopt(
    problem: Problem, start: Array, options: dict[str, Any], deadline: float
) -> tuple[Array, Array, int]:
    """The last point, Ipopt's multipliers of the rows, and the number of iterations."""
    import cyipopt

    logging.getLogger("cyipopt").setLevel(logging.WARNING)  # It logs every callback as INFO.
    callbacks = Derivatives(problem, deadline)
    rows, columns = problem.matrix.shape
    row_bounds = (problem.row_lower, problem.row_upper) if rows else (None, None)

    def run() -> tuple[Array, Array, int]:
        solver = cyipopt.Problem(
            columns, rows, callbacks, problem.lower, problem.upper, *row_bounds
        )
        for name, value in options.items():
            solver.add_option(name, value)
        found, info = solver.solve(start)
        solver.close()
        return found, info["mult_g"], callbacks.iterations

    return interruptible(run, callbacks.stop)


def _interface() -> Callable[[Problem, Array, dict[str, Any], float], tuple[Array, Array, int]]:
    """The way to Ipopt: cyipopt, or else CasADi."""
    if importlib.util.find_spec("cyipopt"):
        return _through_cyipopt
    if importlib.util.find_spec("casadi"):
        from markets.solvers.backends import ipopt_casadi

        return ipopt_casadi.solve
    raise ClearingError("Ipopt is not installed. Install it with: pip install casadi")


def solve(
    problem: Problem,
    start: Array,
    iterations: int,
    deadline: float,
    near: bool = False,
    precise: bool = False,
) -> Solution | None:
    """Wherever Ipopt stops, which need not be feasible. Integers and pairs must be settled.

    With `near` it sets out from `start` itself, and not from the middle of the feasible set.
    `precise` is for a point that is billed as it is.
    """
    if (reduced := presolved(problem)) is None:
        return None
    small, columns, rows, x = reduced
    duals, done = np.zeros(len(problem.row_lower)), 0
    if len(columns):
        options = _OPTIONS | {"max_iter": iterations}
        options |= _LARGE if len(columns) > _LARGE_COLUMNS and not precise else {}
        options |= _NEAR if near else {}
        options |= _PRECISE if precise else {}
        inside = np.clip(start[columns], small.lower, small.upper)
        found, multipliers, done = _interface()(small, inside, options, deadline)
        x[columns] = np.clip(found, small.lower, small.upper)
        duals[rows] = -multipliers
    return Solution(x, duals, problem.objective(x), Effort("ipopt", iterations=done))
