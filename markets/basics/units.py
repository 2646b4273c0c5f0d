"""The sizes against which "small" is judged, so that watts and yen do as well as kW and euros."""

from collections.abc import Callable, Iterable
from math import exp, fsum, inf, log
from typing import NamedTuple, TypeVar

import numpy as np

from markets.basics.series import Array

T = TypeVar("T")

ROUNDING = 1e-9
"""Numbers that differ by less than this share are equal but for floating-point arithmetic."""
DUST = 1e-6
"""What is less than this share of a typical size is a solver's inexactness."""
PLANNED = 1e-8
"""A state that one solve hands to the next may be missed by this share, or none may reach it."""


class Units(NamedTuple):
    """A typical power and a typical price of one community."""

    kw: float = 1.0
    price: float = 1.0

    @property
    def money(self) -> float:
        """What an hour at the typical power costs."""
        return self.kw * self.price


def typical(sizes: Iterable[float], otherwise: float = 1.0) -> float:
    """The geometric mean of the sizes that are not nothing, which few outliers hardly move."""
    finite = [size for size in sizes if 0 < size < inf]
    if not finite:
        return otherwise
    nothing = 1e-12 * max(finite)
    logs = [log(size) for size in finite if size > nothing]
    return exp(fsum(logs) / len(logs))


def ratio(part: Array | float, whole: Array | float, otherwise: Array | float = 0.0) -> Array:
    """part / whole, and `otherwise` where the whole is 0."""
    return np.where(whole != 0, part / np.where(whole != 0, whole, 1.0), otherwise)


def without_dust(values: Array, dust: Array | float) -> Array:
    return np.where(abs(values) < dust, 0.0, values)


def levelled(values: Array, dust: float) -> Array:
    """Values that differ only by dust, each replaced by the least of them."""
    ordered = np.sort(values)
    levels = ordered[np.diff(ordered, prepend=-inf) > dust]
    return levels[np.searchsorted(levels, values, side="right") - 1]


def first_best(items: Iterable[T], worth: Callable[[T], float], unit: float) -> T:
    """The item of the highest worth, or the first of several that differ only by dust."""
    chosen: list[T] = []
    highest = -inf
    for item in items:
        if (value := worth(item)) > highest + DUST * unit or not chosen:
            chosen, highest = [item], value
    return chosen[0]
