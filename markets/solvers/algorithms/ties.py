"""The rules that pick one of several optimal schedules, and one of several clearing prices.

Both minimise a strictly convex function over all optima, so no solver has a say in the choice.
They take scaled problems.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from markets.basics.randomness import draws
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL, without_dust
from markets.solvers.backends import piqp
from markets.solvers.blocks import diagonal
from markets.solvers.numerics.duality import dual_steps, primal_steps
from markets.solvers.numerics.presolve import Presolved
from markets.solvers.problem import Problem, Solution

NUDGES = 1e-3, 2e-5
"""The shares of a typical cost by which a ranking tells equally cheap choices apart.

The first is told apart most surely. The second is for where the first outweighs a real saving.
"""


def _arbitrary(count: int) -> Array:
    """Numbers from 1 to 2 that are always the same, and among which no sums are equal."""
    return 1 + draws(0, "ranking").random(count)


class PriceBand(NamedTuple):
    """Which duals are prices, and the range that a price keeps to where it has the choice."""

    forms: Any
    """A sparse matrix, prices by rows, that turns the duals into prices per kWh."""
    lowest: Array
    """By price, the lower end of its range."""
    highest: Array
    """By price, the upper end."""
    idle: bool = True
    """Whether a price counts even in a row in which nothing flows."""
    then: "PriceBand | None" = None
    """Further duals that are read, and whose ties are broken once these prices are chosen."""

    def scaled(self, units: Array) -> "PriceBand":
        """The band for duals that count in `units`, with prices near 1."""
        forms = self.forms.tocsr(copy=True)
        terms = forms.data * units[forms.indices]
        size = float(abs(terms).sum()) / forms.shape[0]
        forms.data = terms / size
        then = self.then and self.then.scaled(units)
        return PriceBand(forms, self.lowest / size, self.highest / size, self.idle, then)


def _distances(problem: Problem) -> tuple[Array, Array, Array]:
    """The columns that count in a tie, where they rest, and the side on which they leave it."""
    rest = np.full(len(problem.cost), np.nan) if problem.rest is None else problem.rest.copy()
    flows = problem.pairs.ravel()
    rest[flows] = np.where(np.isnan(rest[flows]), 0.0, rest[flows])
    counted = ~np.isnan(rest) & ~problem.integer
    rest[~counted] = 0.0
    side = (rest <= problem.lower) * 1.0 - (rest >= problem.upper)
    return counted, rest, side * counted


def nearest_to_rest(problem: Problem, solution: Solution) -> Solution:
    """The optimum with the least sum of d + d²/2, where d is a column's distance from rest."""
    counted, rest, side = _distances(problem)
    steps = Presolved(primal_steps(problem, solution))
    tied = problem.blocks[0].any(counted & steps.movable)
    if not tied.any():
        return solution
    slope = side + (solution.x - rest) * counted
    step = steps.restore(_best_step(steps.problem(slope, counted / 2), tied))
    return replace(solution, x=piqp.snapped(problem, solution.x + step))


def ranked(problem: Problem, nudge: float) -> Problem:
    """The problem with a slight cost, of another size for each column, on leaving rest."""
    counted, _, side = _distances(problem)
    rank = _arbitrary(len(side))
    return replace(problem, cost=problem.cost + nudge * rank * np.where(side, side, counted))


def middle_prices(problem: Problem, solution: Solution, band: PriceBand) -> Solution:
    """Duals midway between the clearing prices nearest to either end of the band."""
    steps = dual_steps(problem, solution)
    while True:
        steps = steps.fixing(~_movable(steps), 0.0)
        moving = _moving(band, steps)
        if not band.idle:
            moving &= abs(band.forms) @ (abs(problem.matrix) @ abs(solution.x)) > SOLVER_TOL
        forms = band.forms[np.flatnonzero(moving)]
        step = np.zeros(len(solution.duals))
        if moving.any():
            ends = np.unique([band.lowest[moving], band.highest[moving]], axis=0)
            distances = ends - forms @ solution.duals
            step = np.mean([_step_towards(steps, forms, each) for each in distances], axis=0)
            solution = replace(solution, duals=solution.duals + step)
        if band.then is None or not _moving(band.then, steps).any():
            return solution
        steps, band = _after(steps, step).with_equalities(forms, 0.0), band.then


def _moving(band: PriceBand, steps: Problem) -> Array:
    """Which of its prices the steps can change."""
    return abs(band.forms) @ (steps.upper > steps.lower) > 0


def _step_towards(steps: Problem, forms: Any, distances: Array) -> Array:
    """Each price ends above or below its target, by a d that costs d + d²/2."""
    size, identity = len(steps.cost), sparse.identity(len(distances))
    priced = steps.with_columns(np.ones(2 * len(distances)), 0.0, np.inf)
    priced.curvature[size:] = 0.5
    rows = sparse.hstack([forms, -identity, identity])
    priced = priced.with_equalities(rows, distances)
    free = priced.upper > priced.lower
    step = np.zeros(len(free))
    step[free] = _best_step(priced.part(free, abs(priced.matrix) @ free > 0))
    return step[:size]


def _after(steps: Problem, step: Array) -> Problem:
    """The steps that remain once one is taken. A step of nothing is still among them."""
    rows = (steps.matrix @ step) * (steps.row_lower < steps.row_upper)
    return replace(
        steps,
        lower=np.minimum(steps.lower - step, 0),
        upper=np.maximum(steps.upper - step, 0),
        row_lower=np.minimum(steps.row_lower - rows, 0),
        row_upper=np.maximum(steps.row_upper - rows, 0),
    )


def _movable(steps: Problem) -> Array:
    """The columns that the equalities leave room to move. A few more do no harm.

    It projects an arbitrary vector on their null space, which costs far less than a solve.
    """
    everything, nothing = np.ones(len(steps.cost), dtype=bool), np.zeros(len(steps.cost))
    presolved = Presolved(steps.part(everything, steps.row_lower == steps.row_upper))
    equalities = presolved.problem(nothing, nothing).matrix
    if not (size := equalities.shape[1]):
        return presolved.movable
    damping = 1e-10
    normal = equalities.T @ equalities + diagonal(np.full(size, damping))
    # The default ordering fills in with the square of the number of members.
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    factors = splu(sparse.csc_matrix(normal), diag_pivot_thresh=0.0, **symmetric)
    vector = _arbitrary(size)
    for _ in range(2):
        vector = damping * factors.solve(vector)
    return presolved.restore(abs(vector) > 1e-7) != 0


def _best_step(steps: Problem, wanted: Array | bool = True) -> Array:
    """The optimum among steps. Should PIQP fail, no step leaves an optimum all the same."""
    columns, _ = steps.blocks
    found = piqp.solve_each(steps, wanted)
    step = np.where(columns.spread(found.solved), found.x, 0.0)
    if (failed := wanted & ~found.solved).any():
        found = piqp.solve_each(_without_slivers(steps), failed)
        step = np.where(columns.spread(found.solved), found.x, step)
    return step


def _without_slivers(steps: Problem) -> Problem:
    """Close the ranges that are within the tolerance, which can stall an interior point."""
    sides = "lower", "upper", "row_lower", "row_upper"
    closed: dict[str, Any] = {
        side: without_dust(getattr(steps, side), SOLVER_TOL) for side in sides
    }
    return replace(steps, workspace={}, **closed)
