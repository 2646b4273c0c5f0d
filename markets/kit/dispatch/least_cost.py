"""The schedules of least total cost, and their price, on one tariff or on many."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Parameters
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer, units_of
from markets.kit.data.tariffs import Tariffs
from markets.kit.dispatch import welfare
from markets.kit.dispatch.alone import Alone
from markets.kit.dispatch.one_way import MeterDirections
from markets.kit.modelling.model import Model, Models, given_kw
from markets.kit.settlement.billing import sides
from markets.solvers import Effort, PriceBand, Solution, Solver

MOST_FOR_EXACT = 72
"""With no more arbitrage slots than these, over all meters, the search is exact."""
_MOST_FOR_THOROUGH = 25
"""Among more meters the errors of rounding cancel out, unless the grid pays for reselling."""


class Optimal(NamedTuple):
    """A solved welfare problem."""

    model: Model
    solution: Solution
    dispatch: Dispatch
    price: Array
    """The community's price per kWh, by slot."""


class LeastCost:
    """One community's welfare problem, with a block for each member that has flexible devices.

    `fee` is per kWh on each side of a trade inside, `models` keeps the compiled model, and
    `further` holds the parameters of ancillary services.
    """

    def __init__(
        self,
        offers: Sequence[Offer],
        horizon: Horizon,
        fee: float,
        models: Models,
        further: Parameters | None = None,
    ) -> None:
        self._offers, self._horizon = offers, horizon
        self._pool = pool = welfare.pool_of(Tariffs(offers, horizon), horizon, fee)
        self._rows = [row for row, offer in enumerate(offers) if offer.flexible]
        classes, self._modelled = pool.classes(), list(offers)
        for group, rows in enumerate(classes[1:], start=1):
            for row in set(self._rows).intersection(rows.tolist()):
                self._modelled[row] = offers[row].replace(group=group)
        given = np.zeros((len(offers), horizon.slots))
        for row_kw, offer in zip(given, offers, strict=True):
            if not offer.flexible:
                row_kw += given_kw(offer, horizon.hours)
        data = pool.parameters(offers) | (further or {})
        for name, side in zip(("given_demand", "given_supply"), sides(given), strict=True):
            data[name] = np.array([side[rows].sum(axis=0) for rows in classes])
        flexible = [self._modelled[row] for row in self._rows]
        define = partial(welfare.define, by_class=pool.by_class)
        variant = pool.by_class and len(classes)
        self.model = models.get(flexible, horizon, data, define, variant, pooled=True)
        self.problem = self.model.problem(units_of(offers, horizon))

    def dispatch(self, solution: Solution) -> Dispatch:
        """Every member's schedules in a solution."""
        schedules = self.model.schedules(solution.x, self._modelled)
        return Dispatch(self._horizon, self._offers, schedules, solution.effort)

    def solve(self, solver: Solver, alone: Alone, exact: bool = False) -> Optimal:
        """The optimum that the rules for ties pick, and its price.

        Unless it must be `exact`, the search for meters' directions has bounded work, and sets out
        from the members' plans `alone`.
        """
        model, band = self.model, self._pool.band(self.model)
        solver = solver.briefly() if self._pool.by_class and not exact else solver
        solution = None if exact else self._by_local_search(solver, alone, band)
        solution = solution or solver.solve(self.problem, band)
        dispatch = self.dispatch(solution)
        return Optimal(model, solution, dispatch, self._pool.price(model, solution, dispatch))

    def any_optimum(self, solver: Solver, alone: Alone, exact: bool = False) -> Dispatch:
        """Schedules as cheap as those of `solve`, for when only their cost matters."""
        if self._pool.by_class:
            return self.solve(solver, alone, exact).dispatch
        return self.dispatch(solver.any_optimum(self.problem))

    def _own_prices(self, solution: Solution) -> tuple[Array, Array]:
        """For each flexible member, the better of the grid and the community on either side."""
        tariffs, fee, model = self._pool.tariffs, self._pool.fee, self.model
        price = self._pool.energy_price(model, solution, self.dispatch(solution))
        added = welfare.peak_price(model, solution) * ~tariffs.own_meter[:, None]
        for row, (block, copy) in zip(self._rows, model.member_blocks, strict=True):
            if hasattr(block, "below_peak"):
                duals = solution.duals[model.program.span(block.below_peak, copy)]
                added[row] += np.maximum(duals, 0) / self._horizon.hours
        buy = np.minimum(tariffs.buy, price + fee + tariffs.inside) + added
        sell = np.maximum(tariffs.sell, price - fee + tariffs.reward) + added
        return buy[self._rows], sell[self._rows]

    def _arbitrage_slots(self) -> Array:
        """By flexible member, the slots in which its meter could gain by running both ways."""
        tariffs, fees = self._pool.tariffs, 2 * self._pool.fee
        best_sale = np.maximum(tariffs.sell, tariffs.bid.max(axis=0) - fees + tariffs.reward)
        best_purchase = np.minimum(tariffs.buy, tariffs.ask.min(axis=0) + fees + tariffs.inside)
        rounding = ROUNDING * self._horizon.price
        resells = np.maximum(best_sale - tariffs.buy, tariffs.sell - best_purchase) > rounding
        gains = resells | (tariffs.inside + fees < tariffs.reward)
        return np.broadcast_to(gains, (len(self._offers), self._horizon.slots))[self._rows]

    def _by_local_search(self, solver: Solver, alone: Alone, band: PriceBand) -> Solution | None:
        """A good solution, if there are too many arbitrage slots for an exact search."""
        if (arbitrage := self._arbitrage_slots()).sum() <= MOST_FOR_EXACT:
            return None
        horizon, tariffs = self._horizon, self._pool.tariffs
        apart = alone.clear(self._offers, horizon)
        alone_kw = apart.dispatch.surplus_kwh[self._rows] / horizon.hours
        nothing = np.zeros(horizon.slots)
        given = np.array([nothing + given_kw(offer, horizon.hours) for offer in self._offers])
        turnover = horizon.hours * abs(given * np.where(given > 0, tariffs.sell, tariffs.buy)).sum()
        few = arbitrage.any(axis=1).sum() <= _MOST_FOR_THOROUGH
        thorough = bool(few or np.any(tariffs.sell > tariffs.buy))
        search = MeterDirections(self.model, self.problem, arbitrage, self._own_prices, solver)
        return search.solve(alone_kw, apart.objective, thorough, turnover, band)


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
