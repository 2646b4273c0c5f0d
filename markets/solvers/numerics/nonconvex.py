"""Problems with products of variables: their derivatives, and their simplest equivalent."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from markets.basics.series import Array
from markets.basics.tolerances import LIMIT_TOL, ROUNDING
from markets.solvers.problem import Problem, Products

NO_PRODUCTS = Products._make([*np.zeros((3, 0), dtype=int), np.zeros(0)])
_FIXED = 1e-10
"""Presolve takes a narrower range for a single value."""


def _with_terms(problem: Problem, rows: Array, columns: Array, weights: Array) -> Problem:
    """Add linear terms. Row -1 is the objective."""
    cost, inside = problem.cost.copy(), rows >= 0
    np.add.at(cost, columns[~inside], weights[~inside])
    places = rows[inside], columns[inside]
    matrix = problem.matrix + sparse.csc_matrix((weights[inside], places), problem.matrix.shape)
    return replace(problem, cost=cost, matrix=sparse.csc_matrix(matrix), workspace={})


def linearised(problem: Problem, x: Array) -> Problem:
    """The problem with every product and square replaced by its tangent at x."""
    row, left, right, weight = problem.products or NO_PRODUCTS
    tangent = _with_terms(
        problem, np.r_[row, row], np.r_[left, right], np.r_[weight * x[right], weight * x[left]]
    )
    twice = problem.product_sums(x)
    return replace(
        tangent,
        cost=tangent.cost + 2 * problem.curvature * x,
        curvature=np.zeros_like(x),
        offset=problem.offset - twice[-1] - problem.curvature @ x**2,
        row_lower=problem.row_lower + twice[:-1],
        row_upper=problem.row_upper + twice[:-1],
        products=None,
    )


def violation(problem: Problem, x: Array) -> float:
    """By how much x breaks its worst row, bound or exclusive pair."""
    rows = problem.rows(x)
    excess = (
        problem.row_lower - rows,
        rows - problem.row_upper,
        problem.lower - x,
        x - problem.upper,
    )
    worst = max(part.max(initial=0.0) for part in (*excess, x[problem.pairs].min(axis=1)))
    return float(worst) if np.isfinite(x).all() else np.inf


def fix_forced(
    row: Array, column: Array, weight: Array, sides: Array, lower: Array, upper: Array
) -> bool:
    """Where a row holds only with all its columns at their bounds, fix them there, in place.

    The first three list the matrix's nonzero entries. `sides` holds the rows' lower and upper
    bounds, with NaN for rows to pass over. Returns whether any column was forced.
    """
    forced = False
    for sign, side in ((1, sides[1]), (-1, -sides[0])):
        ends = np.where(sign * weight > 0, lower[column], upper[column])
        least = np.bincount(row, sign * weight * ends, minlength=len(side))
        forcing = (abs(least - np.where(np.isfinite(side), side, np.nan)) < _FIXED)[row]
        lower[column[forcing]] = upper[column[forcing]] = ends[forcing]
        forced |= bool(forcing.any())
    return forced


def presolved(problem: Problem) -> tuple[Problem, Array, Array, Array] | None:
    """The problem without fixed columns, and with rows of one column turned into bounds.

    Returns it with the columns and rows that remain and the fixed values, or None if infeasible.
    An interior-point method needs this: a row that only restates a bound leaves it no interior.
    """
    lower, upper = problem.lower.copy(), problem.upper.copy()
    active = np.ones(len(problem.row_lower), dtype=bool)
    while True:
        if (lower > upper + ROUNDING).any():
            return None
        fixed = upper - lower < _FIXED
        x = np.where(fixed, lower, 0.0)
        row, left, right, weight = problem.products or NO_PRODUCTS
        folds, known = fixed[left] | fixed[right], fixed[left]
        columns, values = np.where(known, right, left), np.where(known, x[left], x[right])
        problem = _with_terms(problem, row[folds], columns[folds], (weight * values)[folds])
        products = Products(row[~folds], left[~folds], right[~folds], weight[~folds])
        problem = replace(problem, products=products)
        taken, free = problem.matrix @ x, np.flatnonzero(~fixed)
        matrix = problem.matrix[:, free].tocsr()
        matrix.eliminate_zeros()
        low, high = problem.row_lower - taken, problem.row_upper - taken
        linear = active & ~np.isin(np.arange(len(active)), products.row)
        empty, single = (linear & (np.diff(matrix.indptr) == count) for count in (0, 1))
        if (empty & ((low > LIMIT_TOL) | (high < -LIMIT_TOL))).any():
            return None
        active &= ~empty & ~single
        entries, open_rows = matrix.tocoo(), linear & active
        terms = entries.row, free[entries.col], entries.data
        forced = fix_forced(*terms, np.where(open_rows, [low, high], np.nan), lower, upper)
        if not single.any() and not forced:
            break
        places = matrix.indptr[:-1][single]
        factor, column = matrix.data[places], free[matrix.indices[places]]
        ends = np.sort([low[single] / factor, high[single] / factor], axis=0)
        np.maximum.at(lower, column, ends[0])
        np.minimum.at(upper, column, ends[1])

    rows, position = np.flatnonzero(active), np.cumsum(~fixed) - 1
    renumbered = np.r_[np.cumsum(active) - 1, -1][products.row]
    small = Problem(
        cost=problem.cost[free],
        curvature=problem.curvature[free],
        offset=0.0,
        matrix=matrix[rows].tocsc(),
        row_lower=low[rows],
        row_upper=high[rows],
        lower=lower[free],
        upper=upper[free],
        integer=problem.integer[free],
        pairs=np.empty((0, 2), dtype=int),
        products=Products(
            renumbered, position[products.left], position[products.right], products.weight
        ),
    )
    return small, free, rows, x
