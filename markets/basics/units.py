"""The sizes against which "small" is judged, so that watts and yen do as well as kW and euros."""

from collections.abc import Iterable
from math import exp, fsum, inf, log
from typing import NamedTuple

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import BOOKING_TOL


class Units(NamedTuple):
    """A typical power and a typical price of one community."""

    kw: float = 1.0
    """The typical power."""
    price: float = 1.0
    """The typical price per kWh."""

    @property
    def money(self) -> float:
        """What an hour at the typical power costs."""
        return self.kw * self.price

    @property
    def least_money(self) -> float:
        """The smallest amount that is booked."""
        return BOOKING_TOL * self.money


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


def parts(weights: Array, otherwise: Array | None = None) -> Array:
    """Each weight's share of their sum. Without any, `otherwise` or equal shares."""
    return ratio(weights, weights.sum(), 1 / len(weights) if otherwise is None else otherwise)
