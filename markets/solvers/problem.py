"""An optimisation problem as arrays, and its solution."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from markets.series import Array


class Products(NamedTuple):
    """The terms weight · x[left] · x[right] of a nonconvex problem. Row -1 is the objective."""

    row: Array
    left: Array
    right: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise offset + cost·x + curvature·x² with rows and columns between their bounds."""

    cost: Array
    curvature: Array
    offset: float
    matrix: sparse.csc_matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: Array
    pairs: Array
    """Pairs of columns of which at most one may be positive."""
    products: Products | None = None
    workspace: dict = field(default_factory=dict)
    """What solvers keep between problems that were made by the same program."""

    def objective(self, x: Array) -> float:
        products = self.product_sums(x)[-1] if self.products else 0.0
        return float(self.offset + self.cost @ x + self.curvature @ x**2 + products)

    def rows(self, x: Array) -> Array:
        return self.matrix @ x + self.product_sums(x)[:-1]

    def product_sums(self, x: Array) -> Array:
        sums = np.zeros(len(self.row_lower) + 1)
        if terms := self.products:
            np.add.at(sums, terms.row, terms.weight * x[terms.left] * x[terms.right])
        return sums

    def fixing(self, columns: Array | slice, values: Array | float) -> Self:
        """The same problem with some columns held at given values."""
        lower, upper, integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        lower[columns] = upper[columns] = values
        integer[columns] = False
        return replace(self, lower=lower, upper=upper, integer=integer)

    def one_way(self, pairs: Array, x: Array) -> Self:
        """The same problem with the flow of each pair that is the smaller in x closed."""
        first, second = pairs.T
        return self.fixing(np.where(x[first] >= x[second], second, first), 0.0)

    def with_columns(self, cost: Array, lower: float, upper: float, integer: bool = False) -> Self:
        count = len(cost)
        empty = sparse.csc_matrix((len(self.row_lower), count))
        return replace(
            self,
            cost=np.r_[self.cost, cost],
            curvature=np.r_[self.curvature, np.zeros(count)],
            matrix=sparse.hstack([self.matrix, empty], format="csc"),
            lower=np.r_[self.lower, np.full(count, lower)],
            upper=np.r_[self.upper, np.full(count, upper)],
            integer=np.r_[self.integer, np.full(count, integer)],
            workspace={},
        )

    def with_rows(self, terms: list[tuple[Array, Array | float]], upper: Array | float) -> Self:
        """Add rows Σ weight · x[column] ≤ upper, from a list of (columns, weights), one a row."""
        count = len(terms[0][0])
        weights = np.concatenate([np.broadcast_to(weight, count) for _, weight in terms])
        places = np.tile(np.arange(count), len(terms)), np.concatenate([c for c, _ in terms])
        rows = sparse.csc_matrix((weights, places), shape=(count, len(self.cost)))
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, rows], format="csc"),
            row_lower=np.r_[self.row_lower, np.full(count, -np.inf)],
            row_upper=np.r_[self.row_upper, np.broadcast_to(upper, count)],
            workspace={},
        )


@dataclass(frozen=True)
class Effort:
    """How a result was found, and how far it can be trusted."""

    solver: str = "arithmetic"
    status: str = "optimal"
    gap: float = 0.0
    iterations: int = 0

    @classmethod
    def of_all(cls, parts: Iterable["Effort"]) -> "Effort":
        """The parts' work added up, with the worst of their outcomes."""
        efforts = list(parts)
        names = dict.fromkeys(name for part in efforts for name in part.solver.split("+"))
        names.pop("arithmetic", None)
        return cls(
            solver="+".join(names) or "arithmetic",
            status=next((part.status for part in efforts if part.status != "optimal"), "optimal"),
            gap=max((part.gap for part in efforts), default=0.0),
            iterations=sum(part.iterations for part in efforts),
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point. A row's dual is the objective's rise for each unit added to its bounds."""

    x: Array
    duals: Array
    objective: float
    effort: Effort
    bound: float = -np.inf
    """What a branch-and-bound search proved that no point can beat."""


def relative_gap(found: float, bound: float) -> float:
    gap = (found - bound) / max(abs(found), 1e-6)
    return gap if gap > 1e-9 else 0.0
