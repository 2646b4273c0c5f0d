"""Splits each meter into energy from and to members and the grid, and shares out the peak."""

from typing import NamedTuple

import numpy as np

from markets.basics.accounts import GRID
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL, without_dust
from markets.basics.units import parts, ratio
from markets.kit.data.clearing import Trades
from markets.kit.settlement import billing, peaks
from simulator.accounting.books import Booking, Books


class Allocation(NamedTuple):
    """Arrays are by member and slot."""

    agreed: Trades
    """What the gates agreed."""
    billed: Trades
    """The agreed trades inside, and the rest of each meter with the grid."""
    deviation_kwh: Array
    """What each member delivered beyond what was agreed."""


class SharedPeak(NamedTuple):
    """By member. All is 0 for those who are not in the pool."""

    rise_kw: Array
    """Its part of the rise of the community's peak."""
    payments: Array
    """What it pays others, where a design shares the charge otherwise than the kW."""


def allocate(books: Books, net_kw: Array, dust_kwh: float) -> Allocation:
    """Whoever imports and exports at once by design is billed for both, as planned."""
    agreed = planned = books.agreed()
    if len(books.day_ahead) < len(books.bookings):
        planned = books.agreed(books.day_ahead)
    deviation = without_dust(net_kw * books.horizon.hours - agreed.sold, dust_kwh)
    both_ways = np.minimum(planned.grid_import, planned.grid_export)
    with_grid = both_ways + billing.sides(agreed.grid_export - agreed.grid_import + deviation)
    flows = np.array([agreed.community_import, agreed.community_export, *with_grid])
    return Allocation(agreed, Trades.of(flows, agreed.price).without_dust(dust_kwh), deviation)


def _cleared_peak(booking: Booking, pooled: Array) -> SharedPeak:
    """A design's own split of the charge is one of kW only if they end with the day at one price.

    Otherwise it would change what members take along, or the VAT that is due.
    """
    dispatch = booking.clearing.dispatch
    to_grid = [c.amounts for c in booking.clearing.charges if (c.item, c.payee) == ("peak", GRID)]
    chosen = sum(to_grid, np.zeros(len(pooled)))
    if not booking.market.pools_peak:
        return SharedPeak(0 * chosen, chosen - peaks.own_peak_bills(dispatch))
    moved, prices = chosen - peaks.peak_charges(dispatch), peaks.pooled_prices(dispatch)
    balanced = abs(moved[pooled].sum()) <= SOLVER_TOL * dispatch.units.money
    if dispatch.horizon.monthly_peak or len(set(prices[pooled])) > 1 or not balanced:
        return SharedPeak(peaks.pooled_kw(dispatch), moved)
    return SharedPeak(ratio(chosen, prices) * pooled, moved * ~pooled)


def _scaled(peak: SharedPeak, rise_kw: float) -> SharedPeak:
    """For a lower rise. What members pay into the pool in all, as for its own bill, stays."""
    factor = ratio(rise_kw, peak.rise_kw.sum(), 1.0)
    to_pool = peak.payments.sum() * parts(peak.rise_kw)
    return SharedPeak(factor * peak.rise_kw, to_pool + factor * (peak.payments - to_pool))


def _raised(peak: SharedPeak, rise_kw: float, weights: Array, drawn_kw: Array) -> SharedPeak:
    """For any other rise. A higher one falls on members by `weights`, or else by `drawn_kw`."""
    if (more := rise_kw - peak.rise_kw.sum()) <= 0:
        return _scaled(peak, rise_kw)
    return peak._replace(rise_kw=peak.rise_kw + more * parts(weights, parts(drawn_kw)))


def _agreed_peak(books: Books, paid_kw: float) -> SharedPeak:
    """Each gate shares out what its plan adds to the peak, beyond those before it."""
    agreed = SharedPeak(*np.zeros((2, len(books.pooled))))
    for booking in books.bookings:
        pooled, dispatch = books.pooled[booking.rows], booking.clearing.dispatch
        cleared = _cleared_peak(booking, pooled)
        if books.horizon.peak and pooled.any():
            so_far_kw = paid_kw + agreed.rise_kw.sum()
            peak = peaks.PooledPeak(dispatch.net_kw, pooled, dispatch.horizon, so_far_kw)
            cleared = _raised(cleared, peak.rise_kw, peak.drawn_kw, 1.0 * pooled)
        agreed.rise_kw[booking.rows] += cleared.rise_kw
        agreed.payments[booking.rows] += cleared.payments
    return agreed


def share_peak(
    books: Books, net_kw: Array, allocation: Allocation, paid_kw: Array, own_kw: Array
) -> SharedPeak:
    """The metered peak, shared as the gates agreed. A higher one falls on those who overdrew.

    `paid_kw` and `own_kw` are what members have paid for, and their own peaks, in the period.
    """
    horizon, pooled = books.horizon, books.pooled
    agreed = _agreed_peak(books, float(paid_kw @ pooled))
    if not (horizon.peak and pooled.any()):
        return agreed
    peak = peaks.PooledPeak(net_kw, pooled, horizon, float(paid_kw @ pooled))
    overdrawn = np.maximum(-allocation.deviation_kwh[:, peak.slots], 0).sum(axis=1) * pooled
    shared = _raised(agreed, peak.rise_kw, overdrawn, peak.drawn_kw)
    return shared._replace(rise_kw=peak.capped(shared.rise_kw, paid_kw, own_kw))
