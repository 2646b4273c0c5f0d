"""Each member's least cost with the grid alone: the baseline of every market."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import starmap, zip_longest
from operator import attrgetter, is_
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pyomo.core as pyo

from markets.basics.accounts import GRID
from markets.basics.digest import digest
from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block
from markets.devices import Device, Schedule
from markets.kit.data.clearing import Charge, Clearing, Dispatch
from markets.kit.data.offer import Offer
from markets.kit.dispatch.look_ahead import FirstDay
from markets.kit.dispatch.own_plans import OwnPlan, OwnPlans
from markets.kit.modelling.diagnosis import explain, over_connection
from markets.kit.modelling.model import (
    Model,
    Models,
    define_peak,
    own_peak_parameters,
    tariff_parameters,
)
from markets.kit.settlement.billing import grid_charges, pro_rata
from markets.kit.settlement.peaks import own_peak_bills, until_midnight
from markets.solvers import Effort, Solver
from markets.solvers.problem import relative_gap

T = TypeVar("T")
_NO_EFFORT = Effort()
_own_fields = attrgetter(*(key for key in Offer.model_fields if key != "longer_plan"))
"""Of an offer, without the keys of any design."""


class _Answer(NamedTuple):
    offers: list[Offer]
    slots: bytes
    answer: Any


def _define(model: Block) -> None:
    (member,) = model.members
    bought, sold = member.imports, member.exports
    energy = pyo.quicksum(model.buy[t] * bought[t] - model.sell[t] * sold[t] for t in model.slots)
    peak = define_peak(model, [bought[t] - sold[t] for t in model.slots])
    model.cost = pyo.Objective(expr=model.hours * energy + peak + member.cost)


def with_grid(dispatch: Dispatch) -> Clearing:
    """Bill given schedules at the tariff, each member with its own peak."""
    tariffs, surplus = dispatch.tariffs, dispatch.surplus_kwh
    trades = pro_rata(surplus, np.where(surplus > 0, tariffs.sell, tariffs.buy), trading=False)
    charges = [*grid_charges(trades, tariffs), Charge("peak", GRID, own_peak_bills(dispatch))]
    return Clearing(dispatch, trades, charges)


class Alone:
    """Schedules members one at a time. Members of one shape share a model."""

    def __init__(self, solver: Solver, known: OwnPlans | None = None) -> None:
        self._solver, self._known = solver, known or OwnPlans()
        self._models = Models(most=256)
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
        if not (
            last and last.slots == slots and all(starmap(is_, zip_longest(offers, last.offers)))
        ):
            last = self._last[work.__name__] = _Answer(list(offers), slots, work(offers, *horizons))
        return last.answer

    def _cleared(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        plans = self.plans(offers, horizon)
        clearing = with_grid(Dispatch(horizon, offers, [plan.schedules for plan in plans]))
        effort = Effort.of_all(plan.effort for plan in plans if plan.effort != _NO_EFFORT)
        gap = relative_gap(clearing.objective, clearing.objective - effort.slack)
        clearing.effort = clearing.dispatch.effort = replace(effort, gap=gap)
        return clearing

    def _cut(self, offers: Sequence[Offer], horizon: Horizon, today: Horizon) -> list[Offer]:
        terms = self._terms(today)
        return [
            FirstDay(
                offer, until_midnight(offer, plan.schedules, horizon), terms, *plan
            ).handed_on()
            for offer, plan in zip(offers, self.plans(offers, horizon), strict=True)
        ]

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
        for row in unknown:
            plans[row] = plan = OwnPlan(*self.schedule(offers[row], horizon))
            if row in problems:
                self._known.add(offers[row].name, problems[row], plan)
        return cast(list[OwnPlan], plans)

    def is_feasible(self, offer: Offer, horizon: Horizon) -> bool:
        """Whether it has any schedule. That is far quicker to find than the best."""
        offer = _as_alone(offer, horizon)
        if not offer.flexible:
            return not over_connection(offer, horizon)
        problem = self._model(offer, horizon).problem()
        try:
            self._solver.any_optimum(
                replace(problem, cost=0 * problem.cost, curvature=0 * problem.cost)
            )
        except ClearingError:  # At the very edge of a limit, a search may just find nothing.
            return False
        return True

    def _model(self, offer: Offer, horizon: Horizon) -> Model:
        data = tariff_parameters(horizon, offer)
        data |= {} if offer.own_meter else own_peak_parameters(offer, horizon)  # Else in its block.
        return self._models.get([offer], horizon, data, _define)

    def schedule(self, offer: Offer, horizon: Horizon) -> tuple[list[Schedule], Effort]:
        """One member's best schedules against the prices of `horizon`."""
        offer = _as_alone(offer, horizon)
        if not offer.flexible:
            if cause := over_connection(offer, horizon):
                raise InfeasibleError(cause)
            return [schedule for schedule in offer.given(horizon.hours) if schedule], _NO_EFFORT
        model = self._model(offer, horizon)
        try:
            solution = self._solver.solve(model.problem())
        except InfeasibleError:
            raise InfeasibleError(explain(model, self._solver)) from None
        return model.schedules(solution.x)[0], solution.effort


def _brought(offer: Offer, terms: bytes, slots: int) -> OwnPlan | None:
    """The start of the member's own longer plan, which is also the best for today."""
    first_day = offer.longer_plan
    if first_day and not first_day.planned_together and first_day.holds_for(offer, terms):
        return OwnPlan(first_day.schedules(slots), first_day.effort)
    return None


def _as_alone(offer: Offer, horizon: Horizon) -> Offer:
    if all(device.sells_to_grid or not device.flexible for device in offer.devices):
        return offer
    return offer.replace(devices=tuple(_idle_without_buyers(d, horizon) for d in offer.devices))


def _idle_without_buyers(device: Device, horizon: Horizon) -> Device:
    """A device that may not sell to the grid stays off alone."""
    if device.flexible and not device.sells_to_grid:
        return device.replace(pinned=Schedule(np.zeros(horizon.slots)))
    return device
