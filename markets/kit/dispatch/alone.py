"""Each member's least cost with the grid alone: the baseline of every market."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from markets.basics.accounts import GRID
from markets.basics.horizon import Horizon
from markets.devices import Schedule
from markets.kit.data.clearing import Charge, Clearing, Dispatch
from markets.kit.data.offer import Offer
from markets.kit.dispatch.batch import NO_EFFORT, OwnProblems, Scheduled
from markets.kit.settlement.billing import grid_charges, pro_rata
from markets.kit.settlement.peaks import own_peak_bills, until_midnight
from markets.solvers import Effort, Solver
from markets.solvers.problem import relative_gap


class _Solved(NamedTuple):
    offer: Offer
    """Kept, so that no other takes its id."""
    schedules: list[Schedule]
    effort: Effort


def with_grid(dispatch: Dispatch) -> Clearing:
    """Bill given schedules at the tariff, each member with its own peak."""
    tariffs, surplus = dispatch.tariffs, dispatch.surplus_kwh
    trades = pro_rata(surplus, np.where(surplus > 0, tariffs.sell, tariffs.buy), trading=False)
    charges = [*grid_charges(trades, tariffs), Charge("peak", GRID, own_peak_bills(dispatch))]
    return Clearing(dispatch, trades, charges)


class Alone:
    """Schedules members against the grid, and remembers what it has solved."""

    def __init__(self, solver: Solver) -> None:
        self._problems = OwnProblems(solver)
        self._known: WeakKeyDictionary[Horizon, dict[int, _Solved]] = WeakKeyDictionary()
        self._last: Clearing | None = None

    def clear(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        """Every member alone. An offer is solved once, however often it is asked about."""
        last = self._last
        same_day = last is not None and last.dispatch.horizon is horizon
        if last and same_day and list(map(id, offers)) == list(map(id, last.dispatch.offers)):
            return last
        solved = self.all_solved(offers, horizon)
        clearing = with_grid(Dispatch(horizon, offers, [each.schedules for each in solved]))
        effort = Effort.of_all(each.effort for each in solved if each.effort is not NO_EFFORT)
        gap = relative_gap(clearing.objective, clearing.objective - effort.slack)
        clearing.effort = clearing.dispatch.effort = replace(effort, gap=gap)
        self._last = clearing
        return clearing

    def solved(self, offer: Offer, horizon: Horizon) -> _Solved:
        return self.all_solved([offer], horizon)[0]

    def all_solved(self, offers: Sequence[Offer], horizon: Horizon) -> list[_Solved]:
        known = self._known.setdefault(horizon, {})
        if new := [offer for offer in offers if id(offer) not in known]:
            for offer, found in zip(new, self.schedule_all(new, horizon), strict=True):
                known[id(offer)] = _Solved(offer, *found)
        return [known[id(offer)] for offer in offers]

    def look_ahead(self, offer: Offer, horizon: Horizon, today: Horizon) -> Offer:
        """An offer cut to `today` by its own longer plan, whose start is then known to be best."""
        _, plans, effort = self.solved(offer, horizon)
        cut = until_midnight(offer, plans, horizon)
        first = [plan.window(slice(today.slots)) for plan in plans]
        self._known.setdefault(today, {})[id(cut)] = _Solved(cut, first, effort)
        return cut

    def carry_over(self, known: Horizon, same: Horizon) -> None:
        """What is solved for some slots holds for a copy of them with another community's peak."""
        self._known[same] = self._known.setdefault(known, {})

    def is_feasible(self, offer: Offer, horizon: Horizon) -> bool:
        """Whether it has any schedule. That is far quicker to find than the best."""
        return self._problems.is_feasible(offer, horizon)

    def schedule_all(self, offers: Sequence[Offer], horizon: Horizon) -> list[Scheduled]:
        """Each member's best schedules against the prices of `horizon`."""
        return self._problems.schedule_all(offers, horizon)
