"""An electric car that belongs to a household, and comes and goes."""

from typing import Any, NamedTuple, cast

from agents.community import Community, Fixture, Process
from agents.members.member import Member
from markets.basics.horizon import Horizon
from markets.basics.tolerances import SOLVER_TOL
from markets.devices import EV


class _Move(NamedTuple):
    moment: float
    departs: bool
    ready_kwh: float = 0.0


def _moment(day: Horizon, slot: float) -> float:
    return day.start.timestamp() + round(3600 * day.hours * slot)


class Car(Fixture):
    """An electric car, with a `name` and an `owner`, whose offers include it as a device."""

    def __init__(self, model: Community, owner: Member, number: int) -> None:
        super().__init__(model)
        self.owner, self.number = owner, number
        self.name = f"{owner.name}/{owner.device_names[number]}"
        self._trips_under_way = 0 if self.device.owned_from else self._away_as_the_run_starts()
        self._overdue_until: float | None = None

    def _away_as_the_run_starts(self) -> int:
        legs = self.device.legs(self.model.run.day(0))
        return sum(leg.begins < 0 or not leg.departs for _, leg in legs)

    @property
    def device(self) -> EV:
        """Its sizes and its trips."""
        return cast(EV, self.owner.assets.devices[self.number])

    @property
    def at_home(self) -> bool:
        """Whether no trip is under way."""
        return self._trips_under_way <= 0

    @property
    def stored_kwh(self) -> float:
        """Its charge in kWh, as of the last slot that has ended."""
        return self.owner.stored_by_device()[self.number]

    @property
    def state_of_charge(self) -> float:
        """The same, as a share of its capacity."""
        return self.stored_kwh / self.device.capacity_kwh

    def drive(self, day: Horizon, hours_early: float, hours_late: float) -> Process:
        """Its day: the first trip may start early, and the last may end late."""
        if day.first < self.device.owned_from:
            return
        if not day.first:
            self._trips_under_way = self._away_as_the_run_starts()
        elif day.first == self.device.owned_from:
            self._trips_under_way = sum(not leg.departs for _, leg in self.device.legs(day))
        for move in sorted(self._departures(day, hours_early) + self._arrivals(day, hours_late)):
            if _moment(day, 0) <= move.moment < _moment(day, day.slots):
                yield from self.model.until(move.moment)
                self._make(move)

    def _departures(self, day: Horizon, hours_early: float) -> list[_Move]:
        moves = sorted(
            _Move(_moment(day, leg.begins), True, self.device.trips[trip].ready_kwh or 0.0)
            for trip, leg in self.device.legs(day)
            if leg.departs
        )
        if hours_early and moves and (planned := moves[0].moment) > _moment(day, 0):
            sooner = max(planned - 3600 * hours_early, _moment(day, 0))
            self._miss("ev_early", sooner, (planned - sooner) / 3600, day)
            moves[0] = moves[0]._replace(moment=sooner)
        return moves

    def _arrivals(self, day: Horizon, hours_late: float) -> list[_Move]:
        """One that is delayed past midnight is kept for tomorrow."""
        backs = sorted(_moment(day, leg.ends) for _, leg in self.device.legs(day) if leg.arrives)
        if hours_late and backs:
            self._miss("ev_late", backs[-1], hours_late, day)
            backs[-1] += 3600 * hours_late
        backs += [self._overdue_until] if self._overdue_until else []
        overdue = [back for back in backs if back >= _moment(day, day.slots)]
        self._overdue_until = max(overdue, default=None)
        return [_Move(back, False) for back in backs]

    def _miss(self, event: str, start: float, hours: float, day: Horizon) -> None:
        self.model.env.process(self.owner.outage(event, self.number, start, hours, day))

    def _make(self, move: _Move) -> None:
        self._trips_under_way += 1 if move.departs else -1
        if not self.model.keeps_log:
            return
        self.owner.deliver()
        event, kwh = "departure" if move.departs else "arrival", self.stored_kwh
        self.model.note(self.name, event, f"{kwh:.2f} kWh on board")
        if (lacking := move.ready_kwh - kwh) > SOLVER_TOL * self.device.capacity_kwh:
            self.model.note(self.name, "not_ready", f"{lacking:.4g} kWh short of ready_kwh")

    def snapshot(self) -> dict[str, Any]:
        return {"overdue_until": self._overdue_until, "trips_under_way": self._trips_under_way}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._overdue_until = snapshot["overdue_until"]
        self._trips_under_way = snapshot["trips_under_way"]
