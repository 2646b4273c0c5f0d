"""Makes a problem of steps smaller, by the rows that have only one or two columns left.

Most columns of such a problem are held at 0, so most of its rows are that short. All its bounds
allow a step of nothing, and so every equality has the side 0.
"""

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.solvers.numerics.blocks import by_entry, csc
from markets.solvers.problem import Problem

_ROUNDS = 2
_LEAST_LOG = -300.0
"""Along a chain of lossy slots, a ratio could otherwise underflow."""


class Presolved:
    """Steps in which each column is a multiple of its leader, and only leaders are variables."""

    def __init__(self, steps: Problem) -> None:
        self._steps, matrix = steps, steps.matrix
        self._lower, self._upper = steps.lower.copy(), steps.upper.copy()
        self._leader, self._ratio = np.arange(len(steps.cost)), np.ones(len(steps.cost))
        self._rows, self._columns = matrix.indices.astype(int), by_entry(matrix, self._leader)
        self._weights = matrix.data
        self._keep((matrix.data != 0) & by_entry(matrix, self._free))
        for _ in range(_ROUNDS):
            self._bound_by_singletons()
            self._merge_doubletons()
        self._bound_by_singletons()

    @property
    def movable(self) -> Array:
        """The original columns that can still move."""
        return self._free[self._leader]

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

    def _keep(self, entries: Array) -> None:
        self._rows, self._columns = self._rows[entries], self._columns[entries]
        self._weights = self._weights[entries]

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
        self._keep(~single & self._free[self._columns])

    def _merge_doubletons(self) -> None:
        """An equality of two columns makes the later a multiple of the earlier."""
        steps, rows, size = self._steps, self._rows, len(self._leader)
        double = (np.bincount(rows)[rows] == 2) & (steps.row_lower == steps.row_upper)[rows]
        entries = double.nonzero()[0]
        if not len(entries):
            return
        first, second = entries[rows[entries].argsort(kind="stable")].reshape(-1, 2).T
        followers, one_each = np.unique(self._columns[second], return_index=True)
        first, second = first[one_each], second[one_each]
        leader, ratio = np.arange(size), np.ones(size)
        leader[followers] = self._columns[first]
        ratio[followers] = -self._weights[first] / self._weights[second]
        leader, ratio = _roots(leader, ratio)

        lower, upper = self._lower, self._upper
        self._lower, self._upper = np.full(size, -np.inf), np.full(size, np.inf)
        self._tighten(leader, ratio, lower, upper)
        self._lower[followers] = self._upper[followers] = 0.0
        self._leader, self._ratio = leader[self._leader], self._ratio * ratio[self._leader]
        self._sum_entries(leader[self._columns], self._weights * ratio[self._columns])

    def _sum_entries(self, columns: Array, weights: Array) -> None:
        """Put the entries in other columns, where those of one row add up or cancel."""
        count = len(self._steps.row_lower)
        places, place = np.unique(columns * count + self._rows, return_inverse=True)
        self._columns, self._rows = np.divmod(places, count)
        self._weights = np.bincount(place, weights)
        cancelled = abs(self._weights) <= ROUNDING * np.bincount(place, abs(weights))
        self._keep(~cancelled & self._free[self._columns])


def _roots(leader: Array, ratio: Array) -> tuple[Array, Array]:
    """The end of each column's chain of leaders, and its ratio to that, scaled to at most 1."""
    sign, log = np.sign(ratio), np.log(abs(ratio))
    while ((further := leader[leader]) != leader).any():
        sign, log, leader = sign * sign[leader], log + log[leader], further
    largest = np.zeros(len(log))
    np.maximum.at(largest, leader, log)
    return leader, sign * np.exp(np.maximum(log - largest[leader], _LEAST_LOG))
