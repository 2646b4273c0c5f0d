"""PIQP, the interior-point solver for scaled linear and convex quadratic problems."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from markets.basics.series import Array
from markets.solvers.blocks import (
    by_entry,
    diagonal,
    diagonal_block,
    submatrix,
    with_entries,
)
from markets.solvers.numerics.duality import reduced_costs
from markets.solvers.problem import Effort, Problem, Solution

_SNAP_TO_BOUND = 1e-8
_NEARLY = 1e-3
_LARGE = 100_000
_LONG_ROW = 500
_MOST_ORDERING_WORK = 1e9
"""The long rows' summed squares of length, from which ordering takes longer than solving."""
_COST_WEIGHT = 8.0
"""From PIQP's starting point, costs of this size take a tenth fewer steps than costs near 1."""
_GAP = 1e-9
_QUICK = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": _COST_WEIGHT * _GAP,
    "eps_duality_gap_rel": 1e-11,
    "max_iter": 80,
    "tau": 0.997,
    "preconditioner_iter": 1,
}
_CAREFUL = {
    "eps_duality_gap_abs": _COST_WEIGHT * 1e-7,
    "tau": 0.95,
    "iterative_refinement_always_enabled": True,
    "preconditioner_scale_cost": True,
}
"""For the few problems on which long steps stall, or end in a false verdict of infeasibility."""
_PRECISE = _QUICK | {"eps_duality_gap_abs": 1e-12, "eps_duality_gap_rel": 1e-14, "max_iter": 50}
"""For an optimum that lies too near to some bounds to tell which of them it touches."""


class Outcome(NamedTuple):
    """What PIQP found for each problem of a batch."""

    x: Array
    duals: Array
    solved: Array
    """By problem. The columns and the duals of the others mean nothing."""
    iterations: Array

    def solution(self, problem: Problem) -> Solution:
        """That of the batch as a whole."""
        effort = Effort("piqp", iterations=int(self.iterations.sum()))
        return Solution(self.x, self.duals, problem.objective(self.x), effort)


class _Data(NamedTuple):
    """One problem as PIQP takes it, in the order of its arguments."""

    hessian: sparse.csc_matrix
    cost: Array
    equalities: sparse.csc_matrix
    sides: Array
    inequalities: sparse.csc_matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    @property
    def pattern(self) -> list:
        parts = self.equalities, self.inequalities
        return [(part.shape, part.indptr.tobytes(), part.indices.tobytes()) for part in parts]


def _set_up(data: _Data, settings: dict) -> piqp.SparseSolver:
    solver = piqp.SparseSolver()
    own = solver.settings
    for name, value in settings.items():
        setattr(own, name, value)
    solver.setup(*data)
    return solver


def _result(data: _Data, workspace: dict) -> Any:
    """PIQP's result, or None. The last solver is used again if its ordering fits the matrices."""
    pattern = data.pattern
    known, solver = workspace.get("piqp", (None, None))
    if known == pattern:
        solver.update(*data)
    else:
        solver = _set_up(data, _QUICK)
        workspace["piqp"] = pattern, solver
    if solver.solve() == piqp.PIQP_SOLVED:
        return solver.result
    return _anew(data, _CAREFUL)


def _anew(data: _Data, settings: dict) -> Any:
    solver = _set_up(data, settings)
    return solver.result if solver.solve() == piqp.PIQP_SOLVED else None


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
    """The optimum, or None if PIQP does not find one, whatever the reason."""
    found = solve_each(problem)
    return found.solution(problem) if found.solved.all() else None


def solve_each(problem: Problem, wanted: Array | bool = True) -> Outcome:
    """The optimum of each `wanted` problem of a batch.

    Where an optimum touches a bound without pressing on it, an interior point stays away by the
    root of the tolerance. Such columns are put on their bounds, if that costs no more than
    the duality gap to which the problem was solved. Otherwise it is solved again to a finer gap.
    """
    if len(problem.cost) > _LARGE and not problem.batch:
        problem = replace(problem, matrix=_with_dense_sums(problem.matrix))
    columns, _ = problem.blocks
    found = _solve_each(problem, wanted & columns.any(problem.upper > problem.lower))
    if not problem.curvature.any():
        return found
    reduced = reduced_costs(problem, found.solution(problem))
    bounds = np.where(reduced > 0, problem.lower, problem.upper)
    distance = abs(found.x - bounds)
    nearly = (distance > 0) & (distance < _NEARLY) & (abs(reduced) > _NEARLY * distance)
    again = found.solved & columns.any(nearly) & columns.any(problem.curvature != 0)
    if not again.any():
        return found
    exact = _solve_each(problem.fixing(nearly, bounds[nearly]), again)
    before, after = (_objectives(problem, each.x) for each in (found, exact))
    gap = _GAP + _QUICK["eps_duality_gap_rel"] * abs(before)
    better = exact.solved & (after <= before + gap)
    x = np.where(columns.spread(better), exact.x, found.x)
    if (doubtful := again & ~better).any():
        precise = _solve_each(problem, doubtful, _PRECISE)
        x = np.where(columns.spread(precise.solved), precise.x, x)
    return found._replace(x=x)


def _objectives(problem: Problem, x: Array) -> Array:
    """That of each problem of a batch, without its offset."""
    return problem.blocks[0].reduce(np.add, (problem.cost + problem.curvature * x) * x)


def _solve_each(problem: Problem, wanted: Array, settings: dict | None = None) -> Outcome:
    """The arrays are prepared for the whole batch, but PIQP gets one problem at a time.

    Each then meets the tolerances by itself, and takes the steps that it would take alone. That is
    also quicker, since a stacked problem needs more iterations than the worst of its parts.

    A fixed column has no interior, which costs iterations and accuracy. It is cut loose and left
    to rest at 0. Removing it would need a new ordering.
    """
    free = problem.upper > problem.lower
    equal = problem.row_lower == problem.row_upper
    ranged = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    fixed = np.where(free, 0.0, problem.lower)
    taken = problem.matrix @ fixed if fixed.any() else 0.0
    row_lower, row_upper = problem.row_lower - taken, problem.row_upper - taken
    sides, row_lower, row_upper = row_lower[equal], row_lower[ranged], row_upper[ranged]
    matrix = with_entries(problem.matrix, problem.matrix.data * by_entry(problem.matrix, free))
    equalities, inequalities = submatrix(matrix, equal), submatrix(matrix, ranged)
    hessian = _COST_WEIGHT * np.where(free, 2 * problem.curvature, 1.0)
    cost = _COST_WEIGHT * problem.cost * free
    lower, upper = np.where(free, problem.lower, -np.inf), np.where(free, problem.upper, np.inf)

    columns, rows = problem.blocks
    spans = list(
        zip(columns.spans(), rows.kept(equal).spans(), rows.kept(ranged).spans(), strict=True)
    )
    x, y, z = np.zeros(len(free)), np.zeros(len(sides)), np.zeros(len(row_lower))
    solved, iterations = np.zeros(len(spans), dtype=bool), np.zeros(len(spans), dtype=int)
    for number in wanted.nonzero()[0].tolist():
        own, own_equal, own_ranged = spans[number]
        data = _Data(
            diagonal(hessian[own]),
            cost[own],
            diagonal_block(equalities, own_equal, own),
            sides[own_equal],
            diagonal_block(inequalities, own_ranged, own),
            row_lower[own_ranged],
            row_upper[own_ranged],
            lower[own],
            upper[own],
        )
        if result := _anew(data, settings) if settings else _result(data, problem.workspace):
            x[own], y[own_equal], z[own_ranged] = result.x, result.y, result.z_l - result.z_u
            solved[number], iterations[number] = True, result.info.iter
    duals = np.zeros(len(equal))
    duals[equal], duals[ranged] = -y / _COST_WEIGHT, z / _COST_WEIGHT
    return Outcome(snapped(problem, np.where(free, x, fixed)), duals, solved, iterations)
