"""OSQP, for one convex problem that is solved again and again with a slightly changed objective."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
import osqp
from scipy import sparse

from markets.basics.series import Array
from markets.solvers.backends import interrupts
from markets.solvers.blocks import submatrix
from markets.solvers.numerics.nonconvex import fix_forced
from markets.solvers.numerics.scaling import Scaled
from markets.solvers.problem import Problem


@cache
def _ctrl_c_flag(library: str) -> Callable[[], int]:
    """OSQP's own record of Ctrl-C in its last solve, where its library lets us read that.

    The status misses a Ctrl-C that comes after the last iteration, as many do in short solves.
    """
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)


class Repeated:
    """Keeps its factorisation and its last point. Each solve adds terms to `columns` of `base`.

    `first` is the first of those problems, from which all take their scale.
    """

    def __init__(self, first: Problem, base: Problem, columns: Array) -> None:
        scaled = Scaled(first)
        problem = scaled.problem
        # Flows that must add up to nothing are fixed, such as the sales of a home without panels.
        sides = np.array([problem.row_lower, problem.row_upper])
        row, column, weight = sparse.find(problem.matrix)
        fix_forced(row, column, weight, sides, problem.lower, problem.upper)
        self._units, self._columns = scaled.columns, columns
        self._per_cost = scaled.columns[columns] / scaled.money
        self._base_cost = base.cost * scaled.columns / scaled.money
        self._base_curvature = base.curvature * scaled.columns**2 / scaled.money
        self._added_curvature = b""
        self._free = free = problem.upper > problem.lower
        self._x = np.where(free, 0.0, problem.lower)
        self._curved = problem.curvature > 0
        self._curved[columns] = True
        self._curved &= free
        size, at = int(free.sum()), np.flatnonzero(self._curved[free])
        taken = problem.matrix @ self._x
        bounded = np.isfinite(problem.lower[free]) | np.isfinite(problem.upper[free])
        used = abs(problem.matrix) @ free > 0
        rows = [submatrix(problem.matrix, used, free), sparse.identity(size, format="csr")[bounded]]
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(
            sparse.csc_matrix((np.full(len(at), 2.0), (at, at)), shape=(size, size)),
            problem.cost[free],
            sparse.csc_matrix(sparse.vstack(rows)),
            np.r_[(problem.row_lower - taken)[used], problem.lower[free][bounded]],
            np.r_[(problem.row_upper - taken)[used], problem.upper[free][bounded]],
            verbose=False,
            eps_abs=1e-7,
            eps_rel=1e-8,
            max_iter=2000,
            check_termination=5,
            adaptive_rho_tolerance=2,
            adaptive_rho_interval=25,  # By count and not by the clock, so that results repeat.
        )

    def solve(self, added_cost: Array, added_curvature: Array) -> Array | None:
        """The optimum with these terms added to `columns`, or None if OSQP does not reach it."""
        if added_curvature.tobytes() != self._added_curvature:
            self._added_curvature = added_curvature.tobytes()
            curvature = self._base_curvature.copy()
            curvature[self._columns] += (
                added_curvature * self._per_cost * self._units[self._columns]
            )
            self._solver.update(Px=2 * curvature[self._curved])
        cost = self._base_cost.copy()
        cost[self._columns] += added_cost * self._per_cost
        self._solver.update(q=cost[self._free])
        result = self._solver.solve(raise_error=False)
        caught = _ctrl_c_flag(self._solver.ext.__file__)()
        if caught or result.info.status == "interrupted":
            interrupts.pass_on()
            return self.solve(added_cost, added_curvature)
        if result.info.status != "solved":
            return None
        x = self._x.copy()
        x[self._free] = result.x
        return x * self._units
