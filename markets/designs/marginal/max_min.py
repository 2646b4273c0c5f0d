"""The upper level with schedules and prices fixed: who bears the peak, and who uses the grid.

Each choice hands out a fixed sum of money within limits for each member. Over such sets the
lexicographic max-min point is the one of least norm (Fujishige, "Lexicographically Optimal Base
of a Polymatroid with Respect to a Weight Vector"), and levelling the gains with one sum after
another converges to it.
"""

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import COST_TOL, ROUNDING

_SWEEPS = 2000


def fill(levels: Array, total: float, caps: Array | None = None) -> Array:
    """Hand out `total` to the lowest levels first, and at most `caps` to each."""
    if total <= 0:
        return np.zeros_like(levels)
    if caps is None:
        ordered = np.sort(levels)
        surface = ((total + ordered.cumsum()) / np.arange(1, len(levels) + 1)).min()
        return np.maximum(surface - levels, 0)
    edges = np.concatenate((levels, levels + caps))
    order = edges.argsort()
    edges = edges[order]
    widths = np.where(order < len(levels), 1.0, -1.0).cumsum()
    volumes = np.concatenate(([0.0], (widths[:-1] * (edges[1:] - edges[:-1])).cumsum()))
    return np.minimum(np.maximum(np.interp(total, volumes, edges) - levels, 0), caps)


def share(gains: Array, rebates: Array, caps: Array, peak_bill: float) -> tuple[Array, Array]:
    """Move `rebates` between members within `caps`, and assign the peak bill.

    `gains` excludes both. `rebates` and `caps` have a row for each peak slot.
    """
    rebates, totals = rebates.copy(), rebates.sum(axis=1)
    gains = gains + rebates.sum(axis=0)
    peak = np.zeros_like(gains)
    precision = ROUNDING * max(abs(gains).max(), peak_bill)
    for _ in range(_SWEEPS):
        before = gains
        gains = gains + peak
        peak = fill(-gains, peak_bill)
        gains = gains - peak
        for rebate, total, cap in zip(rebates, totals, caps, strict=True):
            gains = gains - rebate
            rebate[:] = fill(gains, total, cap)
            gains += rebate
        if abs(gains - before).max() <= precision:
            break
    return rebates, peak


def side_payments(gains: Array, money: float) -> Array:
    """What those who gain most pay so that nobody loses, as far as the total gain allows."""
    total = min(np.maximum(-gains, 0).sum(), np.maximum(gains, 0).sum())
    if total < COST_TOL * money:
        return np.zeros_like(gains)
    return fill(-gains, total) - fill(gains, total)
