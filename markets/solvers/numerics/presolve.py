"""Makes a scaled problem of steps smaller, by the rows that have only one or two columns left.

Most columns of such a problem are held at 0, so most of its rows are that short. All its bounds
allow a step of nothing, and so every equality has the side 0.

A weight within `ROUNDING` of 0 counts as none, as it does for a solver. Otherwise what a leaky
store holds at midnight would pin what it drew in the morning, of which nothing is left.
"""

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING, without_dust
from markets.solvers.blocks import by_entry, csc
from markets.solvers.problem import Problem


class Presolved:
    """Steps in which each column is a multiple of its leader, and only leaders are variables."""

    def __init__(self, steps: Problem) -> None:
        self._steps, matrix = steps, steps.matrix
        self._lower, self._upper = steps.lower.copy(), steps.upper.copy()
        self._leader, self._ratio = np.arange(len(steps.cost)), np.ones(len(steps.cost))
        self._set_entries(matrix.indices.astype(int), by_entry(matrix, self._leader), matrix.data)
        self._bound_by_singletons()
        self._merge_doubletons()
        self._bound_by_singletons()

    @property
    def movable(self) -> Array:
        """The original columns that are not pinned."""
        return self._free[self._leader] & (self._ratio != 0)

    def problem(self, cost: Array, curvature: Array) -> Problem:
        """The problem in the leaders that can move, for an objective in the original columns."""
        steps, free, size = self._steps, self._free, len(cost)
        used = np.bincount(self._rows, minlength=len(steps.row_lower)) > 0
        starts = self._columns.searchsorted(np.append(free.nonzero()[0], size))
        places = (used.cumsum(dtype=np.int32) - 1)[self._rows]
        row_lower = steps.row_lower[used]
        return Problem(
            cost=np.bincount(self._leader, cost * self._ratio, size)[free],
            curvature=np.bincount(self._leader, curvature * self._ratio**2, size)[free],
            offset=0.0,
            matrix=csc(self._weights, places, starts.astype(np.int32), len(row_lower)),
            row_lower=row_lower,
            row_upper=steps.row_upper[used],
            lower=self._lower[free],
            upper=self._upper[free],
            integer=steps.integer[free],
            pairs=steps.pairs[:0],
            batch=steps.batch and (steps.batch[0].kept(free), steps.batch[1].kept(used)),
        )

    def restore(self, x: Array) -> Array:
        """A point of that problem, in the original columns."""
        step = np.zeros(len(self._leader))
        step[self._free] = x
        return step[self._leader] * self._ratio

    @property
    def _free(self) -> Array:
        return self._upper > self._lower

    def _set_entries(self, rows: Array, columns: Array, weights: Array) -> None:
        """Keep those that count, in the order of their columns."""
        kept = ((abs(weights) > ROUNDING) & self._free[columns]).nonzero()[0]
        self._rows, self._columns, self._weights = rows[kept], columns[kept], weights[kept]

    def _tighten(self, columns: Array, weights: Array, lower: Array, upper: Array) -> None:
        """Keep weight · x[column] between `lower` and `upper`."""
        ends = lower / weights, upper / weights
        np.maximum.at(self._lower, columns, np.minimum(*ends))
        np.minimum.at(self._upper, columns, np.maximum(*ends))

    def _bound_by_singletons(self) -> None:
        """A row of one column is a bound on it."""
        single = np.bincount(self._rows)[self._rows] == 1
        rows, steps = self._rows[single], self._steps
        sides = steps.row_lower[rows], steps.row_upper[rows]
        self._tighten(self._columns[single], self._weights[single], *sides)
        self._set_entries(self._rows, self._columns, self._weights * ~single)

    def _merge_doubletons(self) -> None:
        """An equality of two columns makes the later a multiple of the earlier."""
        steps, rows, columns, weights = self._steps, self._rows, self._columns, self._weights
        double = (np.bincount(rows)[rows] == 2) & (steps.row_lower == steps.row_upper)[rows]
        entries = double.nonzero()[0]
        if not len(entries):
            return
        earlier, later = entries[rows[entries].argsort(kind="stable")].reshape(-1, 2).T
        followers, first = np.unique(columns[later], return_index=True)
        self._leader[followers] = columns[earlier[first]]
        self._ratio[followers] = -weights[earlier[first]] / weights[later[first]]
        leader, ratio = self._leader, self._ratio = _ends_of_chains(self._leader, self._ratio)

        moved = ratio != 0
        bounds = self._lower[moved], self._upper[moved]
        self._lower[:], self._upper[:] = -np.inf, np.inf
        self._lower[followers] = self._upper[followers] = 0.0
        self._tighten(leader[moved], ratio[moved], *bounds)

        # The entries of one row and one leader add up, so those of a merged row cancel.
        count = len(steps.row_lower)
        places, place = np.unique(leader[columns] * count + rows, return_inverse=True)
        sums = np.bincount(place, weights * ratio[columns])
        self._set_entries(places % count, places // count, sums)


def _ends_of_chains(leader: Array, ratio: Array) -> tuple[Array, Array]:
    """The last of each column's leaders, and its ratio to that, scaled so that the largest is 1.

    Logarithms keep the product along a long chain from overflowing.
    """
    sign, log = np.sign(ratio), np.log(abs(ratio))
    while ((further := leader[leader]) != leader).any():
        sign, log, leader = sign * sign[leader], log + log[leader], further
    largest = np.zeros(len(log))
    np.maximum.at(largest, leader, log)
    return leader, sign * without_dust(np.exp(log - largest[leader]), ROUNDING)
