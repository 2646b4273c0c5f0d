"""An electric car that belongs to a household, and comes and goes."""

from typing import Any, NamedTuple, cast

import mesa

from agents.community import Community, Process
from agents.members.member import Member
from markets.basics.horizon import Horizon
from markets.basics.tolerances import SOLVER_TOL
from markets.devices import EV


class _Move(NamedTuple):
    moment: float
    departs: bool


class Car(mesa.Agent):
    """Its cells are one of its owner's devices, so the owner's offer includes them."""

    model: Community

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
        return self._trips_under_way <= 0

    @property
    def stored_kwh(self) -> float:
        """Its charge, as of the last slot that has ended."""
        return self.owner.stored_by_device()[self.number]

    @property
    def state_of_charge(self) -> float:
        """The same, as a share of its capacity."""
        return self.stored_kwh / self.device.capacity_kwh

    def drive(self, day: Horizon, hours_early: float, hours_late: float) -> Process:
        """Its day: the first trip may start early, and the last may end late."""
        start, end = day.start.timestamp(), day.time(day.slots).timestamp()

        def moment(slot: float) -> float:
            return start + round(3600 * day.hours * slot)

        if day.first < self.device.owned_from:
            return
        legs = [leg for _, leg in self.device.legs(day)]
        if not day.first:
            self._trips_under_way = self._away_as_the_run_starts()
        elif day.first == self.device.owned_from:
            self._trips_under_way = sum(not leg.departs for leg in legs)
        leaves = sorted(moment(leg.begins) for leg in legs if leg.departs)
        backs = sorted(moment(leg.ends) for leg in legs if leg.arrives)
        ready = {
            moment(leg.begins): self.device.trips[n].ready_kwh for n, leg in self.device.legs(day)
        }
        if (
            hours_early
            and leaves
            and (sooner := max(leaves[0] - 3600 * hours_early, start)) < leaves[0]
        ):
            self._miss("ev_early", sooner, (leaves[0] - sooner) / 3600, day)
            ready[sooner] = ready[leaves[0]]
            leaves[0] = sooner
        if hours_late and backs:
            self._miss("ev_late", backs[-1], hours_late, day)
            backs[-1] += 3600 * hours_late
        backs += [self._overdue_until] if self._overdue_until else []
        self._overdue_until = max(backs) if backs and max(backs) >= end else None
        moves = [_Move(back, False) for back in backs] + [_Move(leave, True) for leave in leaves]
        for move in sorted(moves):
            if start <= move.moment < end:
                yield from self.model.until(move.moment)
                self._trips_under_way += 1 if move.departs else -1
                self._report("departure" if move.departs else "arrival")
                if move.departs and self.model.keeps_log:
                    self._check_readiness(ready[move.moment] or 0.0)

    def _check_readiness(self, ready_kwh: float) -> None:
        if (lacking := ready_kwh - self.stored_kwh) > SOLVER_TOL * self.device.capacity_kwh:
            self.model.note(self.name, "not_ready", f"{lacking:.4g} kWh short of ready_kwh")

    def _miss(self, event: str, start: float, hours: float, day: Horizon) -> None:
        self.model.env.process(self.owner.outage(event, self.number, start, hours, day))

    def _report(self, event: str) -> None:
        if self.model.keeps_log:
            self.owner.deliver()
            self.model.note(self.name, event, f"{self.stored_kwh:.2f} kWh on board")

    def snapshot(self) -> dict[str, Any]:
        return {"overdue_until": self._overdue_until, "trips_under_way": self._trips_under_way}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._overdue_until = snapshot["overdue_until"]
        self._trips_under_way = snapshot["trips_under_way"]
