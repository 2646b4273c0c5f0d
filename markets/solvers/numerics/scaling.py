"""A problem in numbers near 1, which are the same whatever units its data came in."""

from copy import copy
from dataclasses import replace

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.solvers.problem import Problem, Solution


def _typical(values: Array) -> float:
    sizes = abs(values)
    sizes = sizes[sizes > ROUNDING * sizes.max(initial=0.0)]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0


def coarse(values: Array) -> Array:
    """Scaled numbers without their last bits, in which the same data in other units differ."""
    grid = 2.0**34
    return np.round(values * grid) / grid


def coarsened(problem: Problem) -> Problem:
    """A scaled problem on which even a heuristic search takes the same path in any units."""
    matrix, products = copy(problem.matrix), problem.products
    matrix.data = coarse(matrix.data)
    return replace(
        problem,
        cost=coarse(problem.cost),
        curvature=coarse(problem.curvature),
        row_lower=coarse(problem.row_lower),
        row_upper=coarse(problem.row_upper),
        lower=coarse(problem.lower),
        upper=coarse(problem.upper),
        matrix=matrix,
        products=products and products._replace(weight=coarse(products.weight)),
    )


class Scaled:
    """Columns count in their units, rows in their largest term, and costs in a typical one."""

    def __init__(self, original: Problem) -> None:
        self.original = original
        self.columns = units = original.column_units
        matrix, products = copy(original.matrix), original.products
        terms = matrix.data * np.repeat(units, np.diff(matrix.indptr))
        largest = np.zeros(matrix.shape[0] + 1)  # The last stands for the objective.
        np.maximum.at(largest, matrix.indices, abs(terms))
        if products:
            weights = products.weight * units[products.left] * units[products.right]
            np.maximum.at(largest, products.row, abs(weights))
        largest[largest == 0] = _typical(units)

        cost = original.cost * units
        curvature = original.curvature * units**2
        free = original.upper > original.lower
        self.money = largest[-1] = _typical((abs(cost) + abs(curvature))[free])
        self.rows = largest[:-1]
        matrix.data = terms / self.rows[matrix.indices]
        self.problem = Problem(
            cost=cost / self.money,
            curvature=curvature / self.money,
            offset=original.offset / self.money,
            matrix=matrix,
            row_lower=original.row_lower / self.rows,
            row_upper=original.row_upper / self.rows,
            lower=original.lower / units,
            upper=original.upper / units,
            integer=original.integer,
            pairs=original.pairs,
            products=products and products._replace(weight=weights / largest[products.row]),
            workspace=original.workspace,
            rest=None if original.rest is None else original.rest / units,
        )

    def point(self, x: Array) -> Array:
        """A point in the original units. What lay on a bound lies exactly on it again."""
        point = np.where(x <= self.problem.lower, self.original.lower, x * self.columns)
        return np.where(x >= self.problem.upper, self.original.upper, point)

    def restore(self, found: Solution) -> Solution:
        """A solution of the scaled problem, in the original units."""
        return Solution(
            x=self.point(found.x),
            duals=found.duals[: len(self.rows)] * self.money / self.rows,
            objective=found.objective * self.money,
            effort=replace(found.effort, slack=found.effort.slack * self.money),
            bound=found.bound * self.money,
        )

    def convert(self, found: Solution) -> Solution:
        """A solution of the original problem, in the scaled units."""
        return Solution(
            x=found.x / self.columns,
            duals=found.duals * self.rows / self.money,
            objective=found.objective / self.money,
            effort=replace(found.effort, slack=found.effort.slack / self.money),
            bound=found.bound / self.money,
        )
