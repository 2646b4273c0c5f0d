"""Each member's least cost with the grid alone: the baseline of every market."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import starmap, zip_longest
from operator import attrgetter, is_
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from markets.basics.accounts import GRID
from markets.basics.digest import digest
from markets.basics.horizon import Horizon
from markets.kit.data.clearing import Charge, Clearing, Dispatch
from markets.kit.data.offer import Offer
from markets.kit.dispatch.batch import NO_EFFORT, OwnProblems
from markets.kit.dispatch.look_ahead import FirstDay
from markets.kit.dispatch.own_plans import OwnPlan, OwnPlans
from markets.kit.settlement.billing import grid_charges, pro_rata
from markets.kit.settlement.peaks import own_peak_bills, until_midnight
from markets.solvers import Effort, Solver
from markets.solvers.problem import relative_gap

T = TypeVar("T")
_own_fields = attrgetter(*(key for key in Offer.model_fields if key != "longer_plan"))
"""Of an offer, without the keys of any design."""


class _Answer(NamedTuple):
    offers: list[Offer]
    slots: bytes
    answer: Any

    def is_for(self, offers: Sequence[Offer], slots: bytes) -> bool:
        return slots == self.slots and all(starmap(is_, zip_longest(offers, self.offers)))


def with_grid(dispatch: Dispatch) -> Clearing:
    """Bill given schedules at the tariff, each member with its own peak."""
    tariffs, surplus = dispatch.tariffs, dispatch.surplus_kwh
    trades = pro_rata(surplus, np.where(surplus > 0, tariffs.sell, tariffs.buy), trading=False)
    charges = [*grid_charges(trades, tariffs), Charge("peak", GRID, own_peak_bills(dispatch))]
    return Clearing(dispatch, trades, charges)


class Alone:
    """Schedules members against the grid, and remembers what it has solved."""

    def __init__(self, solver: Solver, known: OwnPlans | None = None) -> None:
        self._solver, self._known = solver, known or OwnPlans()
        self.problems = OwnProblems(solver)
        self._last: dict[str, _Answer] = {}

    def clear(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        """Every member alone. An offer is solved once, however often it is asked about."""
        return self._once(self._cleared, offers, horizon)

    def look_ahead(self, offers: Sequence[Offer], horizon: Horizon, today: Horizon) -> list[Offer]:
        """Offers cut to `today` by their own longer plans, whose starts they bring along."""
        return list(self._once(self._cut, offers, horizon, today))

    def _once(self, work: Callable[..., T], offers: Sequence[Offer], *horizons: Horizon) -> T:
        """A shortcut for members who ask just what their twins have asked. It changes no result."""
        last, slots = self._last.get(work.__name__), digest(*horizons)
        if not (last and last.is_for(offers, slots)):
            last = self._last[work.__name__] = _Answer(list(offers), slots, work(offers, *horizons))
        return last.answer

    def _cleared(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        plans = self.plans(offers, horizon)
        clearing = with_grid(Dispatch(horizon, offers, [plan.schedules for plan in plans]))
        effort = Effort.of_all(plan.effort for plan in plans if plan.effort != NO_EFFORT)
        gap = relative_gap(clearing.objective, clearing.objective - effort.slack)
        clearing.effort = clearing.dispatch.effort = replace(effort, gap=gap)
        return clearing

    def _cut(self, offers: Sequence[Offer], horizon: Horizon, today: Horizon) -> list[Offer]:
        terms, cut = self._terms(today), []
        for offer, (schedules, effort) in zip(offers, self.plans(offers, horizon), strict=True):
            shorter = until_midnight(offer, schedules, horizon)
            cut.append(FirstDay(offer, shorter, terms, schedules, effort).handed_on())
        return cut

    def _terms(self, horizon: Horizon) -> bytes:
        """All that a plan depends on, beside its offer. The community's peak is nobody's own."""
        return digest(replace(horizon, peak_paid_kw=0.0), self._solver)

    def plans(self, offers: Sequence[Offer], horizon: Horizon) -> list[OwnPlan]:
        """Each offer's best schedules: those that it brings, known ones, or else new ones."""
        terms, problems = self._terms(horizon), {}
        plans = [_brought(offer, terms, horizon.slots) for offer in offers]
        for row, offer in enumerate(offers):
            if offer.flexible and not plans[row]:
                problems[row] = digest(terms, _own_fields(offer))
                plans[row] = self._known.find(offer.name, problems[row])
        unknown = [row for row, plan in enumerate(plans) if not plan]
        solved = self.problems.solve([offers[row] for row in unknown], horizon)
        for row, plan in zip(unknown, solved, strict=True):
            plans[row] = plan
            if row in problems:
                self._known.add(offers[row].name, problems[row], plan)
        return cast(list[OwnPlan], plans)


def _brought(offer: Offer, terms: bytes, slots: int) -> OwnPlan | None:
    """The start of the member's own longer plan, which is also the best for today."""
    first_day = offer.longer_plan
    if first_day and not first_day.planned_together and first_day.holds_for(offer, terms):
        return OwnPlan(first_day.schedules(slots), first_day.effort)
    return None
