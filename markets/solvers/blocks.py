"""Sparse matrices cut and stacked by their arrays, and the blocks of a block-diagonal problem.

SciPy's constructors and its indexing take longer than a small problem's solve.
"""

from typing import Self

import numpy as np
from scipy import sparse

from markets.basics.series import Array

_EMPTY = vars(sparse.csc_matrix((1, 1)))


class Blocks:
    """Consecutive runs of a problem's columns, or of its rows. A run may be empty.

    `edges` holds where each block starts, and where the last one ends.
    """

    def __init__(self, edges: Array) -> None:
        self.edges, self.sizes = edges, edges[1:] - edges[:-1]

    @classmethod
    def equal(cls, number: int, size: int) -> Self:
        return cls(size * np.arange(number + 1))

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
    matrix, shape = object.__new__(sparse.csc_matrix), (rows, len(starts) - 1)
    vars(matrix).update(_EMPTY, data=data, indices=indices, indptr=starts, _shape=shape)
    return matrix


def with_entries(matrix: sparse.csc_matrix, data: Array) -> sparse.csc_matrix:
    """The same pattern with other values."""
    return csc(data, matrix.indices, matrix.indptr, matrix.shape[0])


def diagonal(values: Array) -> sparse.csc_matrix:
    starts = np.arange(len(values) + 1, dtype=np.int32)
    return csc(values, starts[:-1], starts, len(values))


def by_entry(matrix: sparse.csc_matrix, values: Array) -> Array:
    """Each column's value, for each of its stored entries."""
    return values.repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def column_sums(matrix: sparse.csc_matrix, weights: Array) -> Array:
    """The transposed matrix times a weight for each row."""
    size = matrix.shape[1]
    terms = matrix.data * weights.take(matrix.indices)
    return np.bincount(by_entry(matrix, np.arange(size)), terms, size)


def submatrix(
    matrix: sparse.csc_matrix, rows: Array, columns: Array | None = None
) -> sparse.csc_matrix:
    """The marked rows, in the marked columns or in all."""
    marked, starts = rows.take(matrix.indices), matrix.indptr
    if columns is not None:
        marked, starts = marked & by_entry(matrix, columns), starts[np.append(columns, True)]
    kept, kept_rows = marked.nonzero()[0], rows.nonzero()[0]
    place = np.empty(len(rows), dtype=np.int32)
    place[kept_rows] = np.arange(len(kept_rows))
    starts = kept.searchsorted(starts).astype(np.int32)
    return csc(matrix.data[kept], place.take(matrix.indices[kept]), starts, len(kept_rows))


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
