"""Each member's least cost with the grid alone: the baseline of every market."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pyomo.core as pyo

from markets.basics.accounts import GRID
from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block
from markets.devices import Device, Schedule
from markets.kit.data.clearing import Charge, Clearing, Dispatch
from markets.kit.data.offer import Offer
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

_NO_EFFORT = Effort()


class _Solved(NamedTuple):
    offer: Offer
    """Kept, so that no other takes its id."""
    schedules: list[Schedule]
    effort: Effort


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

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._models = Models(most=256)
        self._known: WeakKeyDictionary[Horizon, dict[int, _Solved]] = WeakKeyDictionary()
        self._last: Clearing | None = None

    def clear(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        """Every member alone. An offer is solved once, however often it is asked about."""
        last = self._last
        same_day = last is not None and last.dispatch.horizon is horizon
        if last and same_day and list(map(id, offers)) == list(map(id, last.dispatch.offers)):
            return last
        solved = [self.solved(offer, horizon) for offer in offers]
        clearing = with_grid(Dispatch(horizon, offers, [each.schedules for each in solved]))
        effort = Effort.of_all(each.effort for each in solved if each.effort is not _NO_EFFORT)
        gap = relative_gap(clearing.objective, clearing.objective - effort.slack)
        clearing.effort = clearing.dispatch.effort = replace(effort, gap=gap)
        self._last = clearing
        return clearing

    def solved(self, offer: Offer, horizon: Horizon) -> _Solved:
        known = self._known.setdefault(horizon, {})
        if id(offer) not in known:
            known[id(offer)] = _Solved(offer, *self.schedule(offer, horizon))
        return known[id(offer)]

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


def _as_alone(offer: Offer, horizon: Horizon) -> Offer:
    if all(device.sells_to_grid or not device.flexible for device in offer.devices):
        return offer
    return offer.replace(devices=tuple(_idle_without_buyers(d, horizon) for d in offer.devices))


def _idle_without_buyers(device: Device, horizon: Horizon) -> Device:
    """A device that may not sell to the grid stays off alone."""
    if device.flexible and not device.sells_to_grid:
        return device.replace(pinned=Schedule(np.zeros(horizon.slots)))
    return device
