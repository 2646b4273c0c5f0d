"""Sparse matrices cut and stacked by their arrays, and the blocks of a block-diagonal problem.

SciPy's constructors and its indexing take longer than a small problem's solve.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from markets.basics.series import Array

_EMPTY = sparse.csc_matrix((1, 1))


class Blocks(NamedTuple):
    """Consecutive runs of a problem's columns, or of its rows. A run may be empty."""

    edges: Array
    """Where each block starts, and where the last one ends."""

    @classmethod
    def equal(cls, number: int, size: int) -> Self:
        return cls(size * np.arange(number + 1))

    @property
    def sizes(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    def spans(self) -> list[slice]:
        edges = self.edges.tolist()
        return list(map(slice, edges[:-1], edges[1:]))

    def kept(self, marked: Array) -> Self:
        """The blocks of the marked items alone."""
        return type(self)(marked.nonzero()[0].searchsorted(self.edges))

    def spread(self, values: Array) -> Array:
        """Each block's value, for each of its items."""
        return values.repeat(self.sizes)

    def any(self, marked: Array) -> Array:
        """Which blocks have a marked item."""
        return self.kept(marked).sizes > 0

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Each block's sum or maximum of values, and 0 for an empty one."""
        filled = self.sizes > 0
        result = np.zeros(len(filled))
        result[filled] = operation.reduceat(values, self.edges[:-1][filled])
        return result


def csc(data: Array, indices: Array, starts: Array, rows: int) -> sparse.csc_matrix:
    """A matrix of arrays that are known to fit together, without SciPy's checks."""
    matrix = copy(_EMPTY)
    matrix.data, matrix.indices, matrix.indptr = data, indices, starts
    matrix._shape = rows, len(starts) - 1
    return matrix


def diagonal(values: Array) -> sparse.csc_matrix:
    starts = np.arange(len(values) + 1, dtype=np.int32)
    return csc(values, starts[:-1], starts, len(values))


def by_entry(matrix: sparse.csc_matrix, values: Array) -> Array:
    """Each column's value, for each of its stored entries."""
    return values.repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def submatrix(matrix: sparse.csc_matrix, rows: Array, columns: Array) -> sparse.csc_matrix:
    """The marked rows and columns."""
    kept = (rows.take(matrix.indices) & by_entry(matrix, columns)).nonzero()[0]
    before = np.zeros(len(matrix.indices) + 1, dtype=np.int32)
    before[kept + 1] = 1
    starts = before.cumsum(dtype=np.int32).take(matrix.indptr[np.append(columns, True)])
    places = (rows.cumsum(dtype=np.int32) - 1).take(matrix.indices[kept])
    return csc(matrix.data[kept], places, starts, int(np.count_nonzero(rows)))


def block_diagonal(pattern: sparse.csc_matrix, data: Array) -> sparse.csc_matrix:
    """A copy of the pattern for each row of `data`, which holds that copy's entries."""
    count, entries = data.shape
    rows, copies = pattern.shape[0], np.arange(count, dtype=np.int32)[:, None]
    starts = np.zeros(count * pattern.shape[1] + 1, dtype=np.int32)
    starts[1:] = (pattern.indptr[1:] + entries * copies).ravel()
    return csc(data.ravel(), (pattern.indices + rows * copies).ravel(), starts, count * rows)


def diagonal_block(matrix: sparse.csc_matrix, rows: slice, columns: slice) -> sparse.csc_matrix:
    """One block of a block-diagonal matrix."""
    starts = matrix.indptr[columns.start : columns.stop + 1]
    entries = slice(starts[0], starts[-1])
    places = matrix.indices[entries] - rows.start
    return csc(matrix.data[entries], places, starts - starts[0], rows.stop - rows.start)
