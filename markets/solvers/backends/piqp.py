"""PIQP, the interior-point solver for scaled linear and convex quadratic problems."""

from copy import copy
from dataclasses import replace
from functools import lru_cache

import numpy as np
import piqp
from scipy import sparse

from markets.basics.series import Array
from markets.solvers.numerics.duality import reduced_costs
from markets.solvers.problem import Effort, Problem, Solution, submatrix

_SNAP_TO_BOUND = 1e-8
_NEARLY = 1e-3
_LARGE = 100_000
_LONG_ROW = 500
_MOST_ORDERING_WORK = 1e9
"""The long rows' summed squares of length, from which ordering takes longer than solving."""
_QUICK = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-9,
    "eps_duality_gap_rel": 1e-11,
    "max_iter": 80,
    "tau": 0.997,
    "preconditioner_iter": 1,
}
_CAREFUL = {
    "eps_duality_gap_abs": 1e-7,
    "tau": 0.95,
    "iterative_refinement_always_enabled": True,
    "preconditioner_scale_cost": True,
}
"""For the few problems on which long steps stall, or end in a false verdict of infeasibility."""


@lru_cache(maxsize=256)
def _identity(size: int) -> sparse.csc_matrix:
    return sparse.identity(size, format="csc")


class _Instance:
    """A PIQP solver for one pattern of equalities and inequalities."""

    def __init__(
        self, matrix: sparse.csc_matrix, equal: Array, ranged: Array, settings: dict
    ) -> None:
        size = matrix.shape[1]
        self._parts = [submatrix(matrix, kind, np.ones(size, bool)) for kind in (equal, ranged)]
        self._places = [kind[matrix.indices] for kind in (equal, ranged)]
        self._column_of = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        self._hessian = copy(_identity(size))
        self._masks = equal, ranged
        self.solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(self.solver.settings, name, value)
        self._set_up = False

    def solve(self, problem: Problem, free: Array, taken: Array | float) -> bool:
        """A fixed column has no interior, which costs iterations and accuracy.

        It is cut loose and left to rest at 0. Removing it would need a new factorisation.
        """
        equal, ranged = self._masks
        entries = problem.matrix.data * free[self._column_of]
        for part, places in zip(self._parts, self._places, strict=True):
            part.data = entries[places]
        self._hessian.data = np.where(free, 2 * problem.curvature, 1.0)
        lower, upper = problem.row_lower - taken, problem.row_upper - taken
        (self.solver.update if self._set_up else self.solver.setup)(
            self._hessian,
            problem.cost * free,
            self._parts[0],
            lower[equal],
            self._parts[1],
            lower[ranged],
            upper[ranged],
            np.where(free, problem.lower, -np.inf),
            np.where(free, problem.upper, np.inf),
        )
        self._set_up = True
        return self.solver.solve() == piqp.PIQP_SOLVED


def snapped(problem: Problem, x: Array) -> Array:
    """The point with whatever all but touches a bound put on it."""
    x = np.where(x < problem.lower + _SNAP_TO_BOUND, problem.lower, x)
    return np.where(x > problem.upper - _SNAP_TO_BOUND, problem.upper, x)


def _with_dense_sums(matrix: sparse.csc_matrix) -> sparse.csc_matrix:
    """The same matrix, with its long rows made longer by stored zeros.

    PIQP's ordering sets aside the rows with more than 10·√size entries. On a somewhat shorter one,
    such as a sum over some of the members, it spends the square of their number. The order that it
    then finds is better, so this pays only where that work is huge.
    """
    lengths = np.bincount(matrix.indices, minlength=matrix.shape[0])
    dense = min(int(11 * np.sqrt(sum(matrix.shape))), matrix.shape[1])
    long = np.flatnonzero((lengths > _LONG_ROW) & (lengths < dense))
    if np.square(lengths[long], dtype=float).sum() <= _MOST_ORDERING_WORK:
        return matrix
    entries = matrix.tocoo()
    rows = np.r_[entries.row, np.repeat(long, dense)]
    columns = np.r_[entries.col, np.tile(np.arange(dense), len(long))]
    values = np.r_[entries.data, np.zeros(dense * len(long))]
    return sparse.csc_matrix((values, (rows, columns)), matrix.shape)


def solve(problem: Problem) -> Solution | None:
    """The optimum, or None if PIQP does not find one, whatever the reason.

    Where an optimum touches a bound without pressing on it, an interior point stays away by the
    root of the tolerance. Such columns are put on their bounds, if that costs no more than
    the duality gap to which the problem was solved.
    """
    if len(problem.cost) > _LARGE:
        problem = replace(problem, matrix=_with_dense_sums(problem.matrix))
    found = _solve(problem)
    if found is None or not problem.curvature.any():
        return found
    reduced = reduced_costs(problem, found)
    bounds = np.where(reduced > 0, problem.lower, problem.upper)
    distance = abs(found.x - bounds)
    nearly = (distance > 0) & (distance < _NEARLY) & (abs(reduced) > _NEARLY * distance)
    exact = _solve(problem.fixing(nearly, bounds[nearly])) if nearly.any() else None
    gap = _QUICK["eps_duality_gap_abs"] + _QUICK["eps_duality_gap_rel"] * abs(found.objective)
    if exact and exact.objective <= found.objective + gap:
        return replace(found, x=exact.x, objective=exact.objective)
    return found


def _solve(problem: Problem) -> Solution | None:
    free = problem.upper > problem.lower
    if not free.any():
        return None
    equal = problem.row_lower == problem.row_upper
    ranged = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    x = np.where(free, 0.0, problem.lower)
    pattern = equal.tobytes(), ranged.tobytes()
    known, instance = problem.workspace.get("piqp", (None, None))
    if known != pattern:
        instance = _Instance(problem.matrix, equal, ranged, _QUICK)
        problem.workspace["piqp"] = pattern, instance
    taken = problem.matrix @ x if x.any() else 0.0
    if not instance.solve(problem, free, taken):
        instance = _Instance(problem.matrix, equal, ranged, _CAREFUL)
        if not instance.solve(problem, free, taken):
            return None
    result = instance.solver.result
    x = snapped(problem, np.where(free, result.x, x))
    duals = np.zeros(len(equal))
    duals[equal] = -result.y
    duals[ranged] = result.z_l - result.z_u
    return Solution(x, duals, problem.objective(x), Effort("piqp", iterations=result.info.iter))
