"""The run in SimPy: tomorrow's gate is held while today is delivered, and midnight settles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from agents.cast import cast
from agents.community import Community
from agents.course import Course
from agents.member import Member
from agents.operator import Gate
from markets.clearing import Clearing
from markets.errors import ClearingError, OfferError
from markets.horizon import Horizon
from markets.market import Standalone
from markets.offer import Offer
from simulator.mishaps import Clock, Mishaps, Process
from simulator.results.recorder import Recorder
from simulator.scenario import Scenario
from simulator.settlement import Booking, Books
from simulator.timing import instant

Settled = Callable[[int, Callable[[], None]], None]
"""Takes a day's number, and the function that adds its rows to the recorder."""


@dataclass
class Day:
    """A delivery day, from its day-ahead gate to its settlement."""

    number: int
    books: Books
    books_alone: Books
    before_gate: list[dict[str, Any]]
    """The members as they made their offers. A resumed run holds the gate again from this."""
    gates: list[tuple[str, Clearing, float]] = field(default_factory=list)

    @property
    def horizon(self) -> Horizon:
        return self.books.horizon


class Timeline:
    """Runs a scenario, and hands each settled day to the recorder."""

    def __init__(self, scenario: Scenario, recorder: Recorder) -> None:
        self.scenario, self.recorder = scenario, recorder
        self.settings, self.run = scenario.settings, scenario.run
        self.market = scenario.market.replace()
        self.intraday = self.market.intraday()
        self.standalone = Standalone.model_construct(solver=self.market.solver)
        self.model = Community(self.run, self.market, self.settings.seed, scenario.certain)
        self.members, self.cars, self.procedure = cast(
            self.model, scenario.members, self.settings.forecast
        )
        self.rows = {member.name: row for row, member in enumerate(self.members)}
        self.shared = np.array([member.shared for member in self.members])
        self._before_gate: list[dict[str, Any]] = []

    def play(self, checkpoint: dict[str, Any] | None, settled: Settled) -> None:
        """Run from the start or from a checkpoint, and call `settled` at each midnight."""
        first = checkpoint["days"] if checkpoint else 0
        self.clock = Clock(self.model, self._eve(first, self.settings.gates.day_ahead.opens))
        self.mishaps = Mishaps(self.scenario, self.clock, self.members, self.cars)
        self.mishaps.seat_members()
        try:
            env = self.clock.env
            env.run(env.process(self._days(first, checkpoint, settled)))
        except Exception as error:  # SimPy raises a copy, without the first traceback.
            raise _original(error) from None
        finally:
            self.model.dissolve()

    def checkpoint(self, days: int) -> dict[str, Any]:
        """All that a run needs to go on after `days` settled days."""
        return {
            "days": days,
            "before_gate": self._before_gate,
            "at_midnight": [member.snapshot() for member in self.members],
            "cars": [car.overdue_until for car in self.cars],
        }

    def _restore(self, snapshots: list[dict[str, Any]]) -> None:
        for member, snapshot in zip(self.members, snapshots, strict=True):
            member.restore(snapshot)

    def _eve(self, number: int, minutes: int) -> float:
        start = self.run.time(self.run.days[number].start)
        return instant(start.date() - timedelta(days=1), minutes, start.tzinfo)

    def _days(self, first: int, checkpoint: Any, settled: Settled) -> Process:
        env = self.clock.env
        if checkpoint:
            self._restore(checkpoint["before_gate"])
        outcome = yield env.process(self._day_ahead(first, None))
        if checkpoint:
            yield from self.clock.until(self.run.time(self.run.days[first].start).timestamp())
            self._restore(checkpoint["at_midnight"])
            for car, overdue in zip(self.cars, checkpoint["cars"], strict=True):
                car.overdue_until = overdue
            self.model.log.clear()
        for number in range(first, len(self.run.days)):
            if isinstance(outcome, Exception):
                raise outcome
            today, horizon = outcome, outcome.horizon
            yield from self.clock.until(horizon.start.timestamp())
            self._begin(today)
            running = [env.process(process) for process in self.mishaps.processes(horizon)]
            if self.settings.gates.intraday:
                running.append(env.process(self._intraday_gates(today)))
            # A failure to clear tomorrow is kept until today is delivered and settled.
            last = number + 1 == len(self.run.days)
            outcome = None if last else (yield env.process(self._day_ahead(number + 1, today)))
            yield env.all_of(running)
            yield from self.clock.until(horizon.time(horizon.slots).timestamp())
            settled(number, self._settle(today))

    # Gates

    def _day_ahead(self, number: int, today: Day | None) -> Process:
        hours, horizon = self.settings.gates.day_ahead, self.run.window(self.run.days[number])
        yield from self.clock.until(self._eve(number, hours.opens))
        for member in self.members if today else ():
            member.take_stock()
        self._before_gate = [member.snapshot() for member in self.members]
        closes = max(self._eve(number, hours.closes), self.model.now)
        gate = Gate("day_ahead", number, horizon, self.market, closes)
        try:
            return (yield from self._plan_day(gate))
        except (ClearingError, OfferError) as error:
            self.model.note(self.procedure.operator.name, "clearing_failed", str(error))
            return type(error)(f"{horizon.start:%Y-%m-%d} cannot be cleared: {error}")

    def _plan_day(self, gate: Gate) -> Process:
        horizon, members = gate.horizon, self.members
        self.procedure.operator.open(gate)
        self.mishaps.change_membership(horizon)
        for member in members:
            member.consider_leaving(gate.day, horizon)
        intentions = [member.intend(gate.day, horizon) for member in members]
        started = perf_counter()
        alone = self._alone([intention.believed for intention in intentions], horizon)
        late, offers = self.mishaps.late_senders(horizon), [i.declared for i in intentions]
        for member, offer in zip(members, offers, strict=True):
            if member in late and member.belongs:
                self.clock.env.process(self._send_late(gate, member, offer))
            elif member.belongs:
                self.procedure.send(gate, member, offer)
        clearing = yield from self._hold(gate, perf_counter() - started)

        inside, nobody = (
            np.array([m.name in gate.inbox for m in members]),
            np.zeros(len(members), bool),
        )
        books = Books(horizon, inside & self.market.nets, inside & self.market.pools_peak)
        day = Day(gate.day, books, Books(horizon, nobody, nobody), self._before_gate)
        self._book(day, gate, clearing, offers, alone)
        return day

    def _send_late(self, gate: Gate, member: Member, offer: Offer) -> Process:
        yield from self.clock.until(gate.closes + 30)
        self.procedure.send(gate, member, offer)

    def _hold(self, gate: Gate, seconds: float) -> Process:
        """Let the procedure run in simulated time, and audit what it returns."""
        steps = self.procedure.hold(gate)
        while True:
            started = perf_counter()
            try:
                wait = next(steps)
            except StopIteration as end:
                if end.value:
                    gate.market.audit(end.value)
                return end.value and (end.value, seconds + perf_counter() - started)
            seconds += perf_counter() - started
            yield from self.clock.until(self.model.now + wait)

    def _alone(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        return self.market.alone.clear(offers, horizon)

    def _book(self, day: Day, gate: Gate, held: Any, offers: list[Offer], alone: Clearing) -> None:
        """Book a gate's clearing, the trades of those outside it, and the twins' trades."""
        cleared = []
        if held:
            clearing, seconds = held
            cleared.append(clearing)
            day.gates.append((gate.name, clearing, seconds))
            detail = f"{gate.title}, {clearing.effort.status}"
            self.model.note(self.procedure.operator.name, "cleared", detail)
        if outside := [offer for offer in offers if offer.name not in gate.inbox]:
            cleared.append(self._alone(outside, gate.horizon))
            self.standalone.audit(cleared[-1])
        day.books.bookings += [self._booking(clearing) for clearing in cleared]
        day.books_alone.bookings.append(self._booking(alone))

    def _booking(self, clearing: Clearing) -> Booking:
        return Booking(clearing, np.array([self.rows[name] for name in clearing.members]))

    def _intraday_gates(self, day: Day) -> Process:
        horizon = day.horizon
        for minutes in sorted(self.settings.gates.intraday):
            moment = instant(horizon.start.date(), minutes, horizon.start.tzinfo)
            slot = round((moment - horizon.start.timestamp()) / (3600 * horizon.hours))
            if 0 <= slot < horizon.slots:
                yield from self.clock.until(moment)
                for _ in range(2):  # Whatever else happens at this moment is known at the gate.
                    yield self.clock.env.timeout(0)
                name = f"intraday_{minutes // 60:02}:{minutes % 60:02}"
                try:
                    yield from self._clear_rest(day, name, slot)
                except ClearingError as error:
                    raise type(error)(f"{horizon.label(slot)} cannot be cleared: {error}") from None

    def _clear_rest(self, day: Day, name: str, slot: int) -> Process:
        members, operator = self.members, self.procedure.operator
        for member in members:
            member.deliver()
        paid = _peak_so_far([m.course for m, p in zip(members, day.books.pooled, strict=True) if p])
        horizon = replace(day.horizon.window(slice(slot, None)), peak_paid_kw=paid)
        gate = Gate(name, day.number, horizon, self.intraday, self.model.now)
        operator.open(gate)
        if not self.market.hedges and not any(member.has_news for member in members):
            operator.close(gate)
            return
        intentions = [member.reconsider(day.number, horizon) for member in members]
        offers, inside = (
            [i.declared for i in intentions],
            set(day.gates[0][1].members if day.gates else ()),
        )
        for member, offer in zip(members, offers, strict=True):
            if member.name in inside:
                self.procedure.send(gate, member, offer)
        clearing = yield from self._hold(gate, 0.0)
        booked = len(day.books.bookings)
        self._book(
            day, gate, clearing, offers, self._alone([i.believed for i in intentions], horizon)
        )
        plans = _plans(day.books.bookings[booked:]), _plans(day.books_alone.bookings[-1:])
        for row, member in enumerate(members):
            member.course.revise(*plans[0][row])
            member.alone.revise(*plans[1][row])

    # Midnight

    def _begin(self, day: Day) -> None:
        plans, alone = _plans(day.books.bookings), _plans(day.books_alone.bookings)
        for row, member in enumerate(self.members):
            then = day.before_gate[row]
            surprised = member.state != then["state"] or len(member.outages) > len(then["outages"])
            member.begin_day(day.horizon, plans[row], alone[row], surprised)

    def _settle(self, day: Day) -> Callable[[], None]:
        members, terms = self.members, (self.settings.imbalance, self.shared)
        for member in members:
            member.take_stock()
        settlement = day.books.settle([member.course for member in members], *terms)
        alone = day.books_alone.settle([member.alone for member in members], *terms)
        gains, lessons = alone.cost - settlement.cost, []
        for row in np.flatnonzero(settlement.unserved_kwh > 1e-6):
            self.model.note(
                members[row].name, "unserved", f"{settlement.unserved_kwh[row]:.3f} kWh"
            )
        for member, gain in zip(members, gains.tolist(), strict=True):
            lessons += [(member.name, *note) for note in member.learn(day.number, gain)]
        self.model.note(self.procedure.operator.name, "settled", f"{day.horizon.start:%Y-%m-%d}")
        inside = set(day.gates[0][1].members if day.gates else ())
        log, self.model.log = self.model.log, []
        record = self.recorder.record
        return partial(record, day.horizon, settlement, alone, inside, day.gates, lessons, log)


def _plans(bookings: Sequence[Booking]) -> dict[int, tuple[Offer, Any]]:
    return {
        row: plan
        for booking in bookings
        for row, plan in zip(
            booking.rows.tolist(),
            zip(booking.clearing.dispatch.offers, booking.clearing.dispatch.schedules, strict=True),
            strict=True,
        )
    }


def _peak_so_far(courses: Sequence[Course]) -> float:
    """The highest net import that these members have bought together, or metered."""
    if not courses:
        return 0.0
    sold = np.sum([course.planned_kw for course in courses], axis=0)
    metered = sum((r.power for course in courses for r in course.done), np.zeros(courses[0].slot))
    return float(-np.r_[sold, metered, 0].min())


def _original(error: BaseException) -> BaseException:
    while type(error.__cause__) is type(error) and error.__cause__ is not None:
        error = error.__cause__
    return error
