"""Positions for the copies of a model's blocks."""

import numpy as np

from markets.basics.series import Array

NOBODY = -1


class Numbering:
    """Items, such as columns, of which each belongs to one block or to `NOBODY`.

    The items keep their positions as copy 0. Further copies follow them all, one after another.
    """

    def __init__(self, owners: Array, counts: Array) -> None:
        self.owners, self._counts = owners, np.r_[counts, 1]
        sizes = np.r_[np.bincount(owners[owners != NOBODY], minlength=len(counts)), 0]
        added = sizes * (self._counts - 1)
        self._second = np.arange(len(owners))
        for owner, start in enumerate(len(owners) + np.cumsum(added[:-1]) - added[:-1]):
            self._second[owners == owner] = start + np.arange(sizes[owner])
        self._stride = sizes[owners]
        self.size = len(owners) + int(added.sum())

    def at(self, items: Array, copies: Array) -> Array:
        """The position of each item in a copy. An item of nobody's is the same in all."""
        return np.where(copies > 0, self._second[items] + (copies - 1) * self._stride[items], items)

    def span(self, span: slice, copy: int) -> slice:
        """The same, for consecutive items of one owner."""
        start = self._second.item(span.start) + (copy - 1) * self._stride.item(span.start)
        return slice(start, start + span.stop - span.start)

    def repeat(self, owners: Array) -> tuple[Array, Array]:
        """Each of some things once for each copy of its owner: which thing, and which copy."""
        counts = self._counts[owners]
        things = np.repeat(np.arange(len(owners)), counts)
        return things, np.arange(len(things)) - (np.cumsum(counts) - counts)[things]

    def sources(self) -> tuple[Array, Array]:
        """For every position, the item and the copy that stand there."""
        items, copies = self.repeat(self.owners)
        order = np.argsort(self.at(items, copies))
        return items[order], copies[order]
