"""Each member's least cost with the grid alone: the baseline of every market."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from markets.accounts import GRID
from markets.billing import grid_charges, own_peak_bills, pro_rata
from markets.clearing import Charge, Clearing, Dispatch
from markets.devices import CHP, Schedule
from markets.diagnosis import explain, over_connection
from markets.errors import InfeasibleError
from markets.horizon import Horizon
from markets.model import Models, define_peak, peak_parameters, tariff_parameters, total_standing
from markets.offer import Offer
from markets.solvers import Effort, Solver

_NO_EFFORT = Effort()


def _define(model: Any) -> None:
    (member,) = model.members
    bought, sold = member.imports, member.exports
    energy = pyo.quicksum(model.buy[t] * bought[t] - model.sell[t] * sold[t] for t in model.slots)
    peak = define_peak(model, [bought[t] - sold[t] for t in model.slots])
    model.cost = pyo.Objective(expr=model.hours * energy + peak + member.cost)


def with_grid(dispatch: Dispatch, effort: Effort | None = None) -> Clearing:
    """Bill given schedules at the tariff, each member with its own peak."""
    horizon, surplus = dispatch.horizon, dispatch.surplus_kwh
    trades = pro_rata(surplus, np.where(surplus > 0, horizon.sell, horizon.buy), trading=False)
    charges = [*grid_charges(trades, horizon), Charge("peak", GRID, own_peak_bills(dispatch))]
    return Clearing(dispatch, trades, charges, effort=effort or Effort())


class Alone:
    """Schedules members one at a time. Members of one shape share a model."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._models = Models(most=256)
        self._horizon: Horizon | None = None
        self._known: dict[int, tuple[Offer, list[Schedule], Effort]] = {}
        self._last: Clearing | None = None

    def clear(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        """Every member alone. An offer is solved once, however often it is asked about."""
        if horizon is not self._horizon:
            self._horizon, self._known, self._last = horizon, {}, None
        if self._last and list(map(id, offers)) == list(map(id, self._last.dispatch.offers)):
            return self._last
        for offer in offers:
            if id(offer) not in self._known:
                self._known[id(offer)] = offer, *self.schedule(offer, horizon)
        known = [self._known[id(offer)] for offer in offers]
        dispatch = Dispatch(horizon, offers, [schedules for _, schedules, _ in known])
        efforts = [effort for *_, effort in known if effort is not _NO_EFFORT]
        self._last = with_grid(dispatch, Effort.of_all(efforts))
        return self._last

    def schedule(self, offer: Offer, horizon: Horizon) -> tuple[list[Schedule], Effort]:
        """One member's best schedules against the prices of `horizon`."""
        if any(isinstance(device, CHP) and device.flexible for device in offer.devices):
            offer = offer.replace(devices=tuple(_idle_if_chp(d, horizon) for d in offer.devices))
        if not offer.flexible:
            if cause := over_connection(offer, horizon):
                raise InfeasibleError(cause)
            return [schedule for schedule in offer.given(horizon.hours) if schedule], _NO_EFFORT
        peak = peak_parameters(horizon.peak, offer.peak_paid_kw, total_standing([offer], horizon))
        model = self._models.get([offer], horizon, tariff_parameters(horizon) | peak, _define)
        try:
            solution = self._solver.solve(model.problem())
        except InfeasibleError:
            raise InfeasibleError(explain(model, self._solver)) from None
        return model.schedules(solution.x)[0], solution.effort


def _idle_if_chp(device: Any, horizon: Horizon) -> Any:
    """A CHP may not sell to the grid, so alone it stays off."""
    if isinstance(device, CHP) and device.flexible:
        return device.replace(pinned=Schedule(np.zeros(horizon.slots)))
    return device
