"""One community in SimPy: tomorrow's gate is held while today is delivered and settled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import simpy

from agents.community import Community, Process
from agents.members.description import Description
from simulator.accounting.settlement import Settlement
from simulator.engine.gates import Day, Gates, plans_by_row
from simulator.engine.participants import Participants
from simulator.results.recorder import SettledDay
from simulator.results.social_tables import Lesson
from simulator.scenario import Scenario

_INSTANT = 1e-3
"""In seconds. SimPy stops before whatever happens at the moment that it is to stop."""


class Timeline:
    """Takes members through their days under one market. `twins` goes through each day first."""

    def __init__(
        self,
        model: Community,
        scenario: Scenario,
        descriptions: Sequence[Description],
        twins: "Timeline | None" = None,
    ) -> None:
        self.model, self.twins = model, twins
        self.who: Participants = Participants(
            model, scenario, descriptions, twins.who if twins else None
        )
        self.gates: Gates = Gates(self.who, twins.gates if twins else None)
        self.yesterday: SettledDay
        self._today: simpy.Process | None = None

    def open(self, first: int, snapshot: dict[str, Any] | None) -> None:
        """Hold the gate for the first day to be delivered, and take up a snapshot of its start."""
        self._reopen(first, snapshot)
        if snapshot:
            self._take_up(first, snapshot)

    def _reopen(self, number: int, snapshot: dict[str, Any] | None) -> None:
        self.model.start_clock(self.gates.eve(number, self.who.settings.gates.day_ahead.opens))
        if snapshot:
            self._restore(snapshot["before_gate"])
            self.who.accounts.restore(snapshot["accounts"])
        self._run_until(self.model.env.process(self.gates.day_ahead(number)))

    def _take_up(self, number: int, snapshot: dict[str, Any]) -> None:
        midnight = self.who.run.day(number).start.timestamp()
        self._run_until(self.model.env.process(self.model.until(midnight)))
        self._restore(snapshot["at_midnight"])
        for car, saved in zip(self.who.cars, snapshot["cars"], strict=True):
            car.restore(saved)
        self.model.log.clear()

    def hold_gate_again(self, number: int) -> None:
        """Between two days: clear the coming one anew, for members who now offer otherwise.

        Nothing that was settled depends on those offers. Only the leads follow from them.
        """
        snapshot, log = self.snapshot(), list(self.model.log)
        self._reopen(number, snapshot)
        for saved, member in zip(snapshot["at_midnight"], self.who.members, strict=True):
            saved["lead"] = member.lead
        self._take_up(number, snapshot)
        self.model.log = log

    def pause_at(self, moment: float) -> None:
        """Go on to a moment before midnight, and through all that happens at it."""
        self._under_way()
        if moment + _INSTANT > self.model.env.now:
            self._run_until(moment + _INSTANT)
        self.model.now = moment

    def finish_day(self) -> SettledDay:
        """Go on to midnight, and settle the day."""
        self._run_until(self._under_way())
        self._today = None
        return self.yesterday

    def _under_way(self) -> simpy.Process:
        if self._today is None:
            if isinstance(self.gates.tomorrow, Exception):
                raise self.gates.tomorrow
            self._today = self.model.env.process(self._day(self.gates.tomorrow))
        return self._today

    def snapshot(self) -> dict[str, Any]:
        return {
            "before_gate": self.gates.before_gate,
            "at_midnight": [member.snapshot() for member in self.who.members],
            "accounts": self.who.accounts.snapshot(),
            "cars": [car.snapshot() for car in self.who.cars],
        }

    def _restore(self, snapshots: list[dict[str, Any]]) -> None:
        for member, snapshot in zip(self.who.members, snapshots, strict=True):
            member.restore(snapshot)
        self.who.count_capital()

    def _run_until(self, end: simpy.Process | float) -> None:
        try:
            self.model.env.run(end)
        except Exception as error:  # SimPy raises a copy, without the first traceback.
            raise _original(error) from None

    def _day(self, today: Day) -> Process:
        env, horizon = self.model.env, today.horizon
        yield from self.model.until(horizon.start.timestamp())
        plans = plans_by_row(today.books.bookings)
        for row, member in enumerate(self.who.members):
            member.begin_day(horizon, plans[row], today.before_gate[row], today.envelopes[row])
        for member_name, device, _ in self.who.society.installed(horizon):
            self.model.note(member_name, "installed", device)
        running = [env.process(process) for process in self.who.disturbances.processes(horizon)]
        if self.who.settings.gates.intraday:
            running.append(env.process(self.gates.intraday(today)))
        if today.number + 1 < len(self.who.run.days):
            yield env.process(self.gates.day_ahead(today.number + 1, today))
        yield env.all_of(running)
        yield from self.model.until(horizon.time(horizon.slots).timestamp())
        self.yesterday = self._settle(today)

    def _settle(self, day: Day) -> SettledDay:
        members = self.who.members
        for member in members:
            member.take_stock()
        deliveries, capital = [m.delivery for m in members], self.who.capital.charges(day.horizon)
        settlement = self.who.accounts.settle(day.books, deliveries, capital)
        for row in np.flatnonzero(settlement.unserved_kwh):
            unserved = f"{settlement.unserved_kwh[row]:.6g} kWh"
            self.model.note(members[row].name, "unserved", unserved)
        operator = self.who.operator
        operator.income = settlement.income_of(operator.name)
        lessons = self._learn(day, settlement, self.twins.yesterday) if self.twins else []
        society = self.who.society.summed_up(day.horizon, day.choices) if self.twins else None
        feeder = None
        if self.twins and self.who.dso and self.who.settings.network:
            feeder = self.who.dso.measure(
                day.horizon, settlement.metered.net_kw, day.books.set_kvar()
            )
        self.who.note("settled", f"{day.horizon.start:%Y-%m-%d}")
        log, self.model.log = self.model.log, []
        return SettledDay(
            day.horizon, settlement, day.inside, day.gates, lessons, log, feeder, society
        )

    def _learn(self, day: Day, settlement: Settlement, alone: SettledDay) -> list[Lesson]:
        for effort in (gate.clearing.effort for gate in alone.gates):
            if effort.slack:
                detail = f"{effort.status}; the twins' costs may be {effort.slack:.3g} too high"
                self.who.note("baseline_unproven", detail)
        gains = settlement.saving_over(alone.settlement.cost)
        bills = np.c_[
            settlement.cost, alone.settlement.cost, gains, settlement.metered.net_kw[:, -1]
        ]
        for member, bill in zip(self.who.members, bills.tolist(), strict=True):
            member.take_bill(*bill)
        return self.who.society.learn(day.number, settlement, day.choices, day.books.netted)


def _original(error: BaseException) -> BaseException:
    while type(error.__cause__) is type(error) and error.__cause__ is not None:
        error = error.__cause__
    return error
