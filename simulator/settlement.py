"""Settles a day: what gates agreed, what deviated from it, and the peak that the meter saw."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from agents.course import Course
from markets import billing
from markets.accounts import GRID, POOL, RUNNING_COSTS
from markets.clearing import Charge, Clearing, Dispatch, Trades, Transfer
from markets.devices import Schedule
from markets.horizon import Horizon
from markets.series import Array
from simulator.scenario.settings import Imbalance

_DUST_KWH = 1e-6
_FLOWS = [field.name for field in fields(Trades)]


@dataclass
class Booking:
    """A clearing, and the rows that its members have among all."""

    clearing: Clearing
    rows: Array


@dataclass
class Settlement:
    """A day as it was metered and paid. Arrays have a row for each member."""

    metered: Dispatch
    trades: Trades
    plans: Sequence[Sequence[Schedule]]
    planned_kwh: Array
    """The net energy that each member had sold when the slot began."""
    charges: dict[tuple[str, str], Array]
    """What members pay, by item and account."""
    transfers: list[Transfer]
    unserved_kwh: Array

    @property
    def cost(self) -> Array:
        return np.sum(list(self.charges.values()), axis=0)

    @property
    def income(self) -> Array:
        """What members are paid, on the items on which they are paid more than they pay."""
        paid = [a for (_, account), a in self.charges.items() if account != RUNNING_COSTS]
        return np.maximum(np.negative(paid), 0).sum(axis=0)


@dataclass
class Books:
    """The clearings of one delivery day, in the order in which they were booked."""

    horizon: Horizon
    netted: Array
    """The members whose deviations offset each other."""
    pooled: Array
    """The members who share one peak."""
    bookings: list[Booking] = field(default_factory=list)

    def settle(self, courses: Sequence[Course], imbalance: Imbalance, shared: Array) -> Settlement:
        horizon, first = self.horizon, self.bookings[0].clearing
        as_planned = len(self.bookings) == 1 and all(course.exact for course in courses)
        offers, records = [course.truth for course in courses], [course.done for course in courses]
        metered = first.dispatch if as_planned else Dispatch(horizon, offers, records)
        charges: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(len(courses)))
        for booking in self.bookings:
            for item, payee, amounts in booking.clearing.charges:
                charges[item, payee][booking.rows] += amounts
        trades = first.trades if as_planned else self._agreed(len(courses))
        planned, unserved = trades.sold, np.zeros(len(courses))
        later = [Charge("running_cost", RUNNING_COSTS, metered.running_cost)]
        if not as_planned:
            deviation = metered.surplus_kwh - planned
            deviation[abs(deviation) < _DUST_KWH] = 0.0
            unserved = _unserved_kwh(metered)
            later += self._imbalance_charges(deviation, imbalance)
            later.append(self._peak_correction(metered, deviation, charges["peak", GRID]))
            later.append(Charge("lost_load", RUNNING_COSTS, imbalance.lost_load_value * unserved))
            trades = self._metered_trades(trades, metered, deviation)
        for item, payee, amounts in later:
            charges[item, payee] += amounts
        if shared.any():
            theirs = np.sum(list(charges.values()), axis=0) * shared
            charges["shared_assets", POOL] = theirs.sum() * ~shared / (~shared).sum() - theirs
        transfers = [t for booking in self.bookings for t in booking.clearing.transfers]
        plans = [course.plan for course in courses]
        return Settlement(metered, trades, plans, planned, dict(charges), transfers, unserved)

    def _agreed(self, members: int) -> Trades:
        """All gates' trades added up, each slot at the price of the first gate."""
        total = Trades(*np.zeros((5, members, self.horizon.slots)))
        for booking in reversed(self.bookings):
            trades = booking.clearing.trades
            slots = slice(booking.clearing.dispatch.horizon.first - self.horizon.first, None)
            for flow in _FLOWS[:4]:
                getattr(total, flow)[booking.rows, slots] += getattr(trades, flow)
            total.price[booking.rows, slots] = trades.price
        return total

    def _metered_trades(self, agreed: Trades, metered: Dispatch, deviation: Array) -> Trades:
        """In a slot that left the day-ahead plan, the metered energy is matched pro rata."""
        changed = (deviation != 0).any(axis=0)
        for booking in self.bookings:
            if late := booking.clearing.dispatch.horizon.first - self.horizon.first:
                changed[late:] |= (abs(booking.clearing.trades.sold) > _DUST_KWH).any(axis=0)
        matched = self._matched(metered.surplus_kwh)
        flows = [np.where(changed, getattr(matched, f), getattr(agreed, f)) for f in _FLOWS[:4]]
        return Trades(flows[0], flows[1], flows[2], flows[3], agreed.price)

    def _matched(self, surplus: Array) -> Trades:
        trades = billing.pro_rata(surplus * self.netted[:, None], np.zeros(1))
        buys, sells = billing.sides(surplus * ~self.netted[:, None])
        trades.grid_import += buys
        trades.grid_export += sells
        return trades

    def _imbalance_charges(self, deviation: Array, imbalance: Imbalance) -> list[Charge]:
        horizon = self.horizon
        short = horizon.buy if imbalance.short is None else horizon.take(imbalance.short)
        long = horizon.sell if imbalance.long is None else horizon.take(imbalance.long)
        short, long = short + imbalance.penalty, long - imbalance.penalty
        trades = self._matched(deviation)
        inside = (trades.community_import - trades.community_export) @ ((short + long) / 2)
        return [
            Charge("imbalance_netted", POOL, inside),
            Charge("imbalance", GRID, trades.grid_import @ short - trades.grid_export @ long),
        ]

    def _peak_correction(self, metered: Dispatch, deviation: Array, paid: Array) -> Charge:
        """A higher peak falls on those who drew more than they bought; a lower one is refunded."""
        correction, pooled = billing.own_peak_bills(metered) - paid, self.pooled
        if pooled.any():
            imported = -metered.net_kw[pooled].sum(axis=0)
            change = self.horizon.peak * max(imported.max(), 0) - paid[pooled].sum()
            overdrawn = np.maximum(-deviation[pooled, imported.argmax()], 0)
            weights = overdrawn if change > 0 else np.maximum(paid[pooled], 0)
            otherwise = billing.peak_shares(metered.net_kw[pooled])
            correction[pooled] = change * billing.ratio(weights, weights.sum(), otherwise)
        return Charge("peak", GRID, np.where(abs(correction) > 1e-7, correction, 0.0))


def _unserved_kwh(metered: Dispatch) -> Array:
    missed = [
        sum(r.unserved.sum() for r in own if r.unserved is not None) for own in metered.schedules
    ]
    return metered.horizon.hours * np.array(missed, dtype=float)
