"""Anderson acceleration: the next point is the mix of recent ones whose residuals cancel best.

Sums go through `einsum`. BLAS would split them over threads, which is slower at this size, and
makes their last bits depend on the number of cores.
"""

import numpy as np

from markets.basics.series import Array

_REGULARISATION = 1e-6
_LONGEST_STEP = 100.0
"""In lengths of a plain step."""


def _length(vector: Array) -> float:
    return float(np.sqrt(np.einsum("i,i", vector, vector)))


class Anderson:
    """An extrapolation that leaves a larger residual than it came from is taken back."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._moves = self._changes = np.zeros((memory, 0))
        self._products = np.zeros((memory, memory))
        self.forget()

    def forget(self) -> None:
        """Start afresh, as is needed when the step itself changes."""
        self._last: tuple[Array, Array] | None = None
        self._steps = 0
        self._extrapolated = False

    def next(self, point: Array, residual: Array) -> Array:
        """Where to go on from, given where a plain step led and that step's residual."""
        size = _length(residual)
        if self._last is not None:
            last_point, last_residual = self._last
            if self._extrapolated and size > _length(last_residual):
                self.forget()
                return last_point
            self._remember(point - last_point, residual - last_residual)
        self._last, self._extrapolated = (point, residual), False
        known = min(self._steps, self._memory)
        if not known:
            return point
        products = self._products[:known, :known]
        ridge = _REGULARISATION * (np.trace(products) + size**2) + 1e-300
        overlaps = np.einsum("ki,i->k", self._changes[:known], residual)
        weights = np.linalg.solve(products + ridge * np.eye(known), overlaps)
        step = np.einsum("k,ki->i", weights, self._moves[:known])
        self._extrapolated = True
        return point - step * min(1.0, _LONGEST_STEP * size / (_length(step) + 1e-300))

    def _remember(self, move: Array, change: Array) -> None:
        """The newest step takes the row of the oldest."""
        if not self._moves.size:
            self._moves = np.zeros((self._memory, len(move)))
            self._changes = np.zeros((self._memory, len(change)))
        row = self._steps % self._memory
        self._moves[row], self._changes[row] = move, change
        self._steps += 1
        known = min(self._steps, self._memory)
        products = np.einsum("ki,i->k", self._changes[:known], change)
        self._products[row, :known] = self._products[:known, row] = products
