"""PIQP, the interior-point solver for linear and convex quadratic problems.

Its answer lies in the middle of the optimal face, so equal members are treated alike.
"""

import numpy as np
import piqp
from scipy import sparse

from markets.series import Array
from markets.solvers.problem import Effort, Problem, Solution

_DUST = 1e-8


class _Instance:
    """A PIQP solver for one pattern of free columns, equalities and inequalities."""

    def __init__(self, problem: Problem, free: Array, equal: Array, ranged: Array) -> None:
        matrix = problem.matrix
        places = np.arange(1, matrix.nnz + 1, dtype=float)
        numbered = sparse.csc_matrix((places, matrix.indices, matrix.indptr), matrix.shape)
        rows = numbered[:, np.flatnonzero(free)].tocsr()
        self._parts = [rows[np.flatnonzero(kind)].tocsc() for kind in (equal, ranged)]
        self._places = [part.data.astype(int) - 1 for part in self._parts]
        self._hessian = sparse.identity(int(free.sum()), format="csc")
        self._masks = free, equal, ranged
        self.solver = piqp.SparseSolver()
        settings = self.solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = 1e-9
        settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
        settings.max_iter = 150
        self._set_up = False

    def load(self, problem: Problem, taken: Array) -> None:
        free, equal, ranged = self._masks
        for part, places in zip(self._parts, self._places, strict=True):
            part.data = problem.matrix.data[places]
        self._hessian.data = 2 * problem.curvature[free]
        lower, upper = problem.row_lower - taken, problem.row_upper - taken
        (self.solver.update if self._set_up else self.solver.setup)(
            self._hessian,
            problem.cost[free],
            self._parts[0],
            lower[equal],
            self._parts[1],
            lower[ranged],
            upper[ranged],
            problem.lower[free],
            problem.upper[free],
        )
        self._set_up = True


def solve(problem: Problem) -> Solution | None:
    """The optimum, or None if PIQP does not find one, whatever the reason."""
    # A fixed column has no interior, which costs iterations and accuracy.
    free = problem.upper > problem.lower
    if not free.any():
        return None
    equal = problem.row_lower == problem.row_upper
    ranged = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    x = np.where(free, 0.0, problem.lower)

    pattern = free.tobytes(), equal.tobytes(), ranged.tobytes()
    known, instance = problem.workspace.get("piqp", (None, None))
    if known != pattern:
        instance = _Instance(problem, free, equal, ranged)
        problem.workspace["piqp"] = pattern, instance
    instance.load(problem, taken=problem.matrix @ x)
    if instance.solver.solve() != piqp.PIQP_SOLVED:
        return None

    result = instance.solver.result
    x[free] = result.x
    x = np.where(x < problem.lower + _DUST, problem.lower, x)
    x = np.where(x > problem.upper - _DUST, problem.upper, x)
    duals = np.zeros(len(equal))
    duals[equal] = -result.y
    duals[ranged] = result.z_l - result.z_u
    return Solution(x, duals, problem.objective(x), Effort("piqp", iterations=result.info.iter))
