"""Makes the smallest of several values as large as possible, then the next smallest, and so on."""

from dataclasses import replace

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import COST_TOL, ROUNDING
from markets.solvers.backends.highs import Highs
from markets.solvers.backends.limits import Limits
from markets.solvers.problem import Problem


def leximin(problem: Problem, values: Array, limits: Limits, forms: Array | None = None) -> Array:
    """The point of a linear problem whose columns `values` are lexicographically max-min.

    A value whose row has a dual cannot rise in any optimum, so it is held and the rest go on.
    `forms` gives each value as a linear form of fewer unknowns: values that those held already
    determine then need no round of their own.
    """
    size, first = len(problem.cost), len(problem.row_lower)
    nothing = np.zeros(size)
    problem = replace(problem, cost=nothing, curvature=nothing, offset=0.0)
    problem = problem.with_columns(np.array([-1.0]), -np.inf, np.inf)
    level = np.full(len(values), size)
    highs = Highs(problem.with_rows([(level, 1.0), (values, -1.0)], 0.0), limits)
    rising = np.ones(len(values), dtype=bool)
    blocked = np.zeros(len(values), dtype=bool)
    while True:
        solution = highs.solve()
        pressure = np.where(rising, abs(solution.duals[first:]), 0.0)
        held = pressure >= min(COST_TOL, pressure.max())
        blocked |= held & rising
        if forms is not None:
            _, sizes, basis = np.linalg.svd(forms[blocked], full_matrices=False)
            basis = basis[sizes > ROUNDING]
            held |= abs(forms - forms @ basis.T @ basis).max(axis=1) < ROUNDING
        held &= rising
        rising &= ~held
        if not rising.any():
            return solution.x[:size]
        columns, unlimited = values[held], np.full(held.sum(), np.inf)
        reached = np.where(blocked[held], solution.x[size], solution.x[columns])
        highs.bound_columns(columns, reached - ROUNDING, unlimited)
        highs.bound_rows(first + np.flatnonzero(held), -unlimited, unlimited)
