"""The schedules of least total cost, and their price, on one tariff or on many."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markets.basics.errors import InfeasibleError
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Parameters
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer, units_of
from markets.kit.data.tariffs import Tariffs
from markets.kit.dispatch import mixed_welfare, one_way, welfare
from markets.kit.dispatch.alone import Alone
from markets.kit.modelling.model import Model, Models, given_kw
from markets.solvers import Effort, Problem, Solution, Solver

MOST_FOR_EXACT = 72
"""With no more slots of meters that are tempted to run both ways, the search is exact."""


class Optimal(NamedTuple):
    model: Model
    solution: Solution
    dispatch: Dispatch
    price: Array


class LeastCost:
    """One community's problem. `further` holds the parameters of ancillary services."""

    def __init__(
        self,
        offers: Sequence[Offer],
        horizon: Horizon,
        fee: float,
        models: Models,
        further: Parameters | None = None,
    ) -> None:
        self._offers, self._horizon, self._fee = offers, horizon, fee
        self._tariffs = tariffs = Tariffs(offers, horizon)
        self._rows = [row for row, offer in enumerate(offers) if offer.flexible]
        if tariffs.mixed:
            self._modelled = mixed_welfare.classified(offers, tariffs)
            data, define = mixed_welfare.parameters(offers, horizon, fee), mixed_welfare.define
        else:
            self._modelled = list(offers)
            constant = [offer for offer in offers if not offer.flexible]
            data, define = welfare.parameters(constant, horizon, fee, offers), welfare.define
        flexible = [self._modelled[row] for row in self._rows]
        variant = tariffs.mixed and len(tariffs.classes)
        data |= further or {}
        self.model = models.get(flexible, horizon, data, define, variant, pooled=True)
        self.problem = self.model.problem(units_of(offers, horizon))

    def dispatch(self, solution: Solution) -> Dispatch:
        schedules = self.model.schedules(solution.x, self._modelled)
        return Dispatch(self._horizon, self._offers, schedules, solution.effort)

    def solve(self, solver: Solver, alone: Alone, exact: bool = False) -> Optimal:
        model, tariffs, fee = self.model, self._tariffs, self._fee
        band = (
            mixed_welfare.band(model, tariffs, fee) if tariffs.mixed else welfare.band(model, fee)
        )
        solver = solver.briefly() if tariffs.mixed and not exact else solver
        solution = None
        if searched := None if exact else self._directions(solver, alone):
            settled, best = searched
            with suppress(InfeasibleError):  # Whole commitments may not fit these directions.
                solution = one_way.with_gap(solver.solve(settled, band), best, model.units.money)
        solution = solution or solver.solve(self.problem, band)
        dispatch = self.dispatch(solution)
        if tariffs.mixed:
            price = mixed_welfare.energy_price(model, solution, dispatch, fee)
            price = price + (0.0 if tariffs.own_meter.any() else self._scarcity(solution))
        else:
            price = welfare.price(model, solution, dispatch, fee)
        return Optimal(model, solution, dispatch, price)

    def _scarcity(self, solution: Solution) -> Array:
        """What the community's peak adds to the worth of a kWh."""
        if not hasattr(self.model.pyomo, "below_peak"):
            return np.zeros(self._horizon.slots)
        return np.maximum(self.model.price(solution, self.model.pyomo.below_peak), 0)

    def _own_prices(self, solution: Solution) -> tuple[Array, Array]:
        """For each flexible member, the better of the grid and the community on either side."""
        tariffs, model, shape = self._tariffs, self.model, (len(self._offers), self._horizon.slots)
        dispatch, scarcity = self.dispatch(solution), self._scarcity(solution)
        if tariffs.mixed:
            price = model.price(solution, model.pyomo.pool)
            price = np.clip(price, tariffs.ask.min(axis=0), tariffs.bid.max(axis=0))
        else:
            price = welfare.price(model, solution, dispatch, self._fee) - scarcity
        added = np.broadcast_to(scarcity * ~tariffs.own_meter[:, None], shape).copy()
        for row, (block, copy) in zip(self._rows, model.member_blocks, strict=True):
            if hasattr(block, "below_peak"):
                duals = solution.duals[model.program.span(block.below_peak, copy)]
                added[row] += np.maximum(duals, 0) / self._horizon.hours
        buy = np.minimum(tariffs.buy, price + self._fee + tariffs.inside) + added
        sell = np.maximum(tariffs.sell, price - self._fee + tariffs.reward) + added
        return buy[self._rows], sell[self._rows]

    def _tempted(self) -> Array:
        """By flexible member, the slots in which its meter could gain by running both ways."""
        tariffs, fees = self._tariffs, 2 * self._fee
        best_sale = np.maximum(tariffs.sell, tariffs.bid.max(axis=0) - fees + tariffs.reward)
        best_purchase = np.minimum(tariffs.buy, tariffs.ask.min(axis=0) + fees + tariffs.inside)
        rounding = ROUNDING * self._horizon.price
        resells = np.maximum(best_sale - tariffs.buy, tariffs.sell - best_purchase) > rounding
        tempted = resells | (tariffs.inside + fees < tariffs.reward)
        return np.broadcast_to(tempted, (len(self._offers), self._horizon.slots))[self._rows]

    def _directions(self, solver: Solver, alone: Alone) -> tuple[Problem, Solution] | None:
        """Where too many are tempted for an exact search, good directions for their meters."""
        if (tempted := self._tempted()).sum() <= MOST_FOR_EXACT:
            return None
        horizon, tariffs = self._horizon, self._tariffs
        feasible = [
            sum(plan.power for plan in alone.solved(offer, horizon).schedules) - offer.standing
            for offer in (self._offers[row] for row in self._rows)
        ]
        given = np.array(
            [np.zeros(horizon.slots) + given_kw(o, horizon.hours) for o in self._offers]
        )
        turnover = horizon.hours * abs(given * np.where(given > 0, tariffs.sell, tariffs.buy)).sum()
        directions = one_way.Directions(self.model, self.problem, tempted, self._own_prices, solver)
        return directions.search(feasible, turnover)


def pinned_but_shared(scheduled: Dispatch) -> list[Offer]:
    """The offers, with all but the shared members bound to their schedules."""
    return [
        offer
        if offer.shared
        else offer.replace(
            devices=tuple(d.replace(pinned=p) for d, p in zip(offer.devices, plans, strict=True))
        )
        for offer, plans in zip(scheduled.offers, scheduled.schedules, strict=True)
    ]


def rescheduled(scheduled: Dispatch, found: Dispatch) -> Dispatch:
    """What was found for such offers, with the members as they offered themselves."""
    effort = Effort.of_all([scheduled.effort, found.effort])
    return replace(found, offers=scheduled.offers, effort=effort)


def serving_the_others(
    scheduled: Dispatch, fee: float, solver: Solver, models: Models, alone: Alone
) -> Dispatch:
    """Shared members scheduled again, at the least total cost, with all the others as they are."""
    offers = pinned_but_shared(scheduled)
    found = LeastCost(offers, scheduled.horizon, fee, models).solve(solver, alone).dispatch
    return rescheduled(scheduled, found)
