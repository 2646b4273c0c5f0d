"""The Ipopt that comes with CasADi, for platforms on which cyipopt has no wheel."""

from time import monotonic
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from markets.basics.series import Array
from markets.solvers.backends.interrupts import interruptible
from markets.solvers.numerics.nonconvex import NO_PRODUCTS
from markets.solvers.problem import Problem

_GRACE_SECONDS = 1e-3


class _Deadline(casadi.Callback):
    """Ipopt calls this after each iteration, and stops if it answers 1."""

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline = deadline
        self.construct("deadline", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return casadi.Sparsity(0, 0)

    def eval(self, progress: list) -> list[int]:
        return [int(monotonic() >= self._deadline)]

    def stop(self) -> None:
        self._deadline = -np.inf


def _constant(matrix: sparse.spmatrix) -> casadi.DM:
    matrix = sparse.csc_matrix(matrix, copy=True)
    matrix.sum_duplicates()
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.DM(pattern, matrix.data.tolist())


def _expressions(problem: Problem) -> dict[str, casadi.MX]:
    """The columns `x`, the objective `f` and the rows `g`, which CasADi differentiates exactly."""
    rows, columns = problem.matrix.shape
    x = casadi.MX.sym("x", columns)
    row, left, right, weight = problem.products or NO_PRODUCTS
    curved = np.flatnonzero(problem.curvature)
    row = np.r_[np.where(row < 0, rows, row), np.full(len(curved), rows)]
    left = np.r_[left, curved]
    right = np.r_[right, curved]
    weight = np.r_[weight, problem.curvature[curved]]
    linear = sparse.vstack([problem.matrix, sparse.csc_matrix(problem.cost[None])])
    sums = _constant(linear) @ x
    if count := len(weight):
        weights = sparse.csc_matrix((weight, (row, np.arange(count))), (rows + 1, count))
        sums += _constant(weights) @ (x[left.tolist(), 0] * x[right.tolist(), 0])
    sums = casadi.densify(sums)
    return {"x": x, "f": sums[rows, 0], "g": sums[:rows, 0]}


def solve(
    problem: Problem, start: Array, options: dict[str, Any], deadline: float
) -> tuple[Array, Array, int]:
    """The last point, Ipopt's multipliers of the rows, and the number of iterations."""
    watch = _Deadline(deadline)
    # CasADi skips the callback in Ipopt's restoration phase, so Ipopt watches the clock as well.
    seconds = float(np.clip(deadline - monotonic(), _GRACE_SECONDS, 1e20))
    settings = {
        "ipopt": options | {"max_wall_time": seconds},
        "iteration_callback": watch,
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
    }

    def run() -> tuple[Array, Array, int]:
        solver = casadi.nlpsol("market", "ipopt", _expressions(problem), settings)
        found = solver(
            x0=start,
            lbx=problem.lower,
            ubx=problem.upper,
            lbg=problem.row_lower,
            ubg=problem.row_upper,
        )
        iterations = solver.stats().get("iter_count", 0)
        return found["x"].full().ravel(), found["lam_g"].full().ravel(), iterations

    return interruptible(run, watch.stop)
