"""The gates of one community: offers go in, and audited clearings go into the day's books."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from time import perf_counter
from typing import Any

import numpy as np

from agents.behaviour.situation import Choice
from agents.community import Process
from agents.members.member import Intention, Member, Plan
from agents.operators.operator import Gate
from markets.basics.errors import ClearingError, OfferError
from markets.basics.horizon import Horizon, instant
from markets.basics.series import Array
from markets.kit.data.clearing import Clearing
from markets.kit.data.offer import Limits, Offer
from markets.kit.data.tariffs import common_peak_terms
from markets.kit.market import Market
from markets.kit.settlement.peaks import highest_import
from simulator.accounting.accounts import Terms
from simulator.accounting.books import Booking, Books
from simulator.accounting.periods import Position
from simulator.engine.participants import Participants
from simulator.results.recorder import HeldGate


@dataclass
class Day:
    """A delivery day, from its day-ahead gate to its settlement."""

    number: int
    books: Books
    before_gate: list[dict[str, Any]]
    """The members as they made their offers. A resumed run holds the gate again from this."""
    inside: set[str]
    """The members whose offers arrived."""
    envelopes: Sequence[Limits | None]
    choices: Sequence[Choice]
    gates: list[HeldGate] = field(default_factory=list)

    @property
    def horizon(self) -> Horizon:
        return self.books.horizon


class Gates:
    """Holds each gate as a SimPy process. The `twins` have held theirs for the same day before."""

    def __init__(self, who: Participants, twins: "Gates | None") -> None:
        self.who, self.model, self.twins = who, who.model, twins
        self.tomorrow: Day | Exception
        """The day last cleared. A failure is kept until today is delivered and settled."""
        self.next_horizon: Horizon
        """The slots of the day whose gate opened last."""
        self.next_outlook: Horizon
        """The same, with those that its plans look ahead to."""
        self.before_gate: list[dict[str, Any]] = []
        """The members' snapshots as that gate opened."""

    def eve(self, number: int, minutes: int) -> float:
        """The moment at which the clock shows so many minutes on the day before."""
        start = self.who.run.time(self.who.run.days[number].start)
        return instant(start.date() - timedelta(days=1), minutes, start.tzinfo)

    def day_ahead(self, number: int, today: Day | None = None) -> Process:
        hours = self.who.settings.gates.day_ahead
        yield from self.model.until(self.eve(number, hours.opens))
        horizon = self.twins.next_horizon if self.twins else self.who.run.day(number)
        self.next_horizon = horizon
        if today:
            for member in self.who.members:
                member.take_stock()
            self.who.accounts.expect(today.books, [m.delivery for m in self.who.members])
        self.before_gate = [member.snapshot() for member in self.who.members]
        closes = max(self.eve(number, hours.closes), self.model.now)
        gate = Gate("day_ahead", number, horizon, self.who.market, closes)
        try:
            self.tomorrow = yield from self._plan_day(gate)
        except (ClearingError, OfferError) as error:
            self.who.note("clearing_failed", str(error))
            self.tomorrow = type(error)(f"{horizon.start:%Y-%m-%d} cannot be cleared: {error}")

    def _plan_day(self, gate: Gate) -> Process:
        horizon, members = gate.horizon, self.who.members
        self.who.society.look(gate.day - 1)
        self.who.disturbances.change_membership(horizon)
        for member in members:
            member.consider_membership(gate.day, horizon)
        seen = self.twins.next_outlook if self.twins else self.who.run.looking_ahead(horizon)
        self.next_outlook = seen
        late = self.who.disturbances.late_senders(horizon)
        expected = {member.name for member in members if member.belongs and member not in late}
        position = self.who.accounts.expected
        if paid_kw := float(position.totals.peak_kw[self._pooled(expected, gate.market)].sum()):
            gate.horizon = replace(horizon, peak_paid_kw=paid_kw)
            seen = replace(seen, peak_paid_kw=paid_kw) if seen.later else gate.horizon
        beliefs = [member.expect_day(gate.day, seen) for member in members]
        beliefs = self._priced(beliefs, expected, gate, seen, position)
        envelopes = self._envelopes(gate, beliefs, seen)
        self.who.operator.open(gate)
        intentions = [
            member.intend(belief, gate.day, seen, envelope)
            for member, belief, envelope in zip(members, beliefs, envelopes, strict=True)
        ]
        offers = [intention.declared for intention in intentions]
        offers = self._until_midnight(offers, expected, gate, seen)
        for member, offer in zip(members, offers, strict=True):
            if member in late and member.belongs:
                self.model.env.process(self._send_late(gate, member, offer))
            elif member.belongs:
                self.who.procedure.send(gate, member, offer)
        held = yield from self._hold(gate)

        inside = np.array([member.name in gate.inbox for member in members])
        books = Books(
            gate.horizon,
            self.who.settings.imbalance,
            self.who.accounts.contracts,
            netted=inside & gate.market.nets,
            pooled=self._pooled(gate.inbox, gate.market),
        )
        envelopes = [each and each.window(slice(horizon.slots)) for each in envelopes]
        choices = [
            Choice(member.belongs, offer.markup, offer.withheld)
            for member, offer in zip(members, offers, strict=True)
        ]
        day = Day(gate.day, books, self.before_gate, set(gate.inbox), envelopes, choices)
        self._book(day, gate, held, offers)
        self._make_good(day, intentions, gate.market)
        self.who.operator.clearing = held and held.clearing
        return day

    def _envelopes(
        self, gate: Gate, beliefs: Sequence[Offer], seen: Horizon
    ) -> Sequence[Limits | None]:
        if self.who.dso and self.who.settings.network and self.who.dso.controls:
            return self.who.dso.publish(gate, beliefs, seen)
        return [None] * len(beliefs)

    def _pooled(self, inside: Collection[str], market: Market) -> Array:
        """The members who share one peak."""
        present = np.array([member.name in inside for member in self.who.members])
        return present & market.pools_peak & ~self.who.own_meter

    def _priced(
        self, offers: list[Offer], inside: set[str], gate: Gate, seen: Horizon, position: Position
    ) -> list[Offer]:
        """The offers, with the prices of their next kW and kWh at a position of the accounts."""
        market, pooled = gate.market, self._pooled(inside, gate.market).tolist()

        def terms(row: int) -> Terms:
            if offers[row].name not in inside:
                return Terms(trades=False, pooled=False, sees_margins=True)
            return Terms(market.nets, pooled[row], market.sees_margins)

        priced = self.who.accounts.priced
        return [priced(offer, row, seen, position, terms(row)) for row, offer in enumerate(offers)]

    def _until_midnight(
        self, offers: Sequence[Offer], inside: set[str], gate: Gate, seen: Horizon
    ) -> list[Offer]:
        """Offers for the gate's slots, from offers for all those that members look ahead to."""
        outside = [offer for offer in offers if offer.name not in inside]
        if outside and gate.market.grid:
            gate.market = gate.market.beside(self.who.standalone.solve(outside, seen).dispatch)
        cut = gate.market.look_ahead([o for o in offers if o.name in inside], seen, gate.horizon)
        gate.horizon = gate.market.foreseeing(cut, gate.horizon)
        cut += self.who.standalone.look_ahead(outside, seen, gate.horizon)
        return sorted(cut, key=lambda offer: self.who.rows[offer.name])

    def _make_good(self, day: Day, intentions: Sequence[Intention], market: Market) -> None:
        """Count the plan's gains over the twins', and let the market help whoever falls behind.

        Only a truthful offer shows what a day will cost, so only those count.
        """
        if not (twins := self.twins) or not market.nets or market.hedges:
            return
        if not isinstance(theirs := twins.tomorrow, Day):
            return
        members = self.who.members
        gains = twins.who.accounts.planned_cost(theirs.books)
        gains -= self.who.accounts.planned_cost(day.books)
        truthful = [intention.declared is intention.believed for intention in intentions]
        leads = np.array([member.lead for member in members]) + gains * truthful
        payments, units = np.zeros_like(leads), day.books.bookings[0].clearing.dispatch.units
        # Members inside help each other first. The promise also holds for those who have left.
        for rows in (day.books.netted, np.full(len(members), True)):
            if rows.any():
                payments[rows] += market.make_good((leads - payments)[rows], units)
        day.books.side_payments = payments
        for member, lead in zip(members, (leads - payments).tolist(), strict=True):
            member.lead = lead

    def _send_late(self, gate: Gate, member: Member, offer: Offer) -> Process:
        yield from self.model.until(gate.closes + 30)
        self.who.procedure.send(gate, member, offer)

    def _hold(self, gate: Gate) -> Process:
        """Let the procedure run in simulated time, and audit what it returns."""
        steps, seconds = self.who.procedure.hold(gate), 0.0
        while True:
            started = perf_counter()
            try:
                wait = next(steps)
            except StopIteration as end:
                if not end.value:
                    return None
                gate.market.audit(end.value)
                return HeldGate(gate.name, end.value, seconds + perf_counter() - started)
            seconds += perf_counter() - started
            yield from self.model.until(self.model.now + wait)

    def _book(
        self, day: Day, gate: Gate, held: HeldGate | None, offers: list[Offer]
    ) -> list[Booking]:
        """Book a gate's clearing, and the trades of those outside it."""
        cleared: list[tuple[Clearing, Market]] = []
        if held:
            cleared.append((held.clearing, gate.market))
            day.gates.append(held)
            detail = f"{gate.title}, {held.clearing.effort.status}"
            self.who.note("cleared", detail)
        if outside := [offer for offer in offers if offer.name not in gate.inbox]:
            alone = self.who.standalone.solve(outside, gate.horizon)
            self.who.standalone.audit(alone)
            if not held:
                alone = replace(alone, loss_cost=gate.market.outsiders_loss_cost(gate.horizon))
            cleared.append((alone, self.who.standalone))
        bookings = [
            Booking(clearing, np.array([self.who.rows[name] for name in clearing.members]), market)
            for clearing, market in cleared
        ]
        day.books.bookings += bookings
        return bookings

    def intraday(self, day: Day) -> Process:
        horizon = day.horizon
        for minutes in sorted(self.who.settings.gates.intraday):
            slot = round(horizon.slot_at(minutes))
            if 0 <= slot < horizon.slots:
                yield from self.model.until(horizon.time(slot).timestamp())
                for _ in range(2):  # Whatever else happens at this moment is known at the gate.
                    yield self.model.env.timeout(0)
                name = f"intraday_{minutes // 60:02}:{minutes % 60:02}"
                try:
                    yield from self._clear_rest(day, name, slot)
                except ClearingError as error:
                    raise type(error)(f"{horizon.label(slot)} cannot be cleared: {error}") from None

    def _paid_kw(self, day: Day, slot: int) -> float:
        """The community's peak that its period has come to before a slot."""
        rows = np.flatnonzero(day.books.pooled)
        net_kw = sum([self.who.members[row].delivery.metered_kw for row in rows], np.zeros(slot))
        metered = highest_import(net_kw, common_peak_terms(day.horizon).counts(day.horizon)[:slot])
        return float(max(metered, self.who.accounts.position.totals.peak_kw[rows].sum()))

    def _clear_rest(self, day: Day, name: str, slot: int) -> Process:
        members, operator, books = self.who.members, self.who.operator, day.books
        for member in members:
            member.deliver()
        rest = day.horizon.window(slice(slot, None))
        horizon = replace(rest, peak_paid_kw=self._paid_kw(day, slot))
        gate = Gate(name, day.number, horizon, self.who.intraday, self.model.now)
        if not self.who.market.hedges and not any(member.has_news for member in members):
            operator.open(gate)
            operator.close(gate)
            return
        standing = books.reopen(slot)
        # Once tomorrow's offers are made, today must end in the state that they start from.
        offered = self.next_horizon.first > day.horizon.first
        seen = horizon if offered else self.who.run.looking_ahead(horizon)
        beliefs = [
            member.expect_rest(day.number, seen, standing_kw)
            for member, standing_kw in zip(members, standing, strict=True)
        ]
        beliefs = self._priced(beliefs, day.inside, gate, seen, self.who.accounts.position)
        envelopes, offers = self._envelopes(gate, beliefs, seen), []
        operator.open(gate)
        for member, belief, envelope in zip(members, beliefs, envelopes, strict=True):
            offers.append(member.intend(belief, day.number, seen, envelope).declared)
            if envelope:
                member.delivery.confine(envelope)
        offers = self._until_midnight(offers, day.inside, gate, seen)
        for member, offer in zip(members, offers, strict=True):
            if member.name in day.inside:
                self.who.procedure.send(gate, member, offer)
        held = yield from self._hold(gate)
        for row, plan in plans_by_row(self._book(day, gate, held, offers)).items():
            members[row].delivery.revise(*plan)


def plans_by_row(bookings: Sequence[Booking]) -> dict[int, Plan]:
    return {
        row: plan
        for booking in bookings
        for row, plan in zip(
            booking.rows.tolist(),
            zip(booking.clearing.dispatch.offers, booking.clearing.dispatch.schedules, strict=True),
            strict=True,
        )
    }
