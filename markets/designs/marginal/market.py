"""The marginal-price market: clear, price, and share the gain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field

from markets.basics.accounts import POOL
from markets.basics.horizon import Horizon
from markets.basics.randomness import draws
from markets.basics.schema import Fault, NonNegative, Whole
from markets.basics.series import Array
from markets.basics.tolerances import ACTIVE_TOL, SOLVER_TOL
from markets.basics.units import Units, parts
from markets.designs.marginal import games, max_min
from markets.designs.marginal.all_optima import fairest_optimum
from markets.kit.ancillary import ServingMarket
from markets.kit.data.clearing import Charge, Clearing, Dispatch, Trades
from markets.kit.data.offer import Offer
from markets.kit.data.tariffs import Tariffs
from markets.kit.dispatch import welfare
from markets.kit.dispatch.least_cost import LeastCost, Optimal
from markets.kit.dispatch.look_ahead import priced_first_days, with_first_days
from markets.kit.modelling.model import Models
from markets.kit.settlement import audit, billing


class Marginal(ServingMarket, kind="marginal"):
    """The least-cost schedule at marginal prices, with the gain shared so that nobody loses."""

    takes_tariffs: ClassVar[bool] = True

    fee: NonNegative = 0.0
    """Paid to the manager per kWh, on each side of a community trade."""
    sharing: Literal["max_min", "proportional", "shapley", "nucleolus"] = "max_min"
    """How the gain over standing alone is shared."""
    search: Literal["one_optimum", "all_optima"] = "one_optimum"
    """With `all_optima`, max-min sharing also moves over equally cheap schedules and prices."""
    samples: Annotated[Whole, Field(ge=4, le=100_000)] = 100
    """The orders of members drawn for the Shapley value of more than 10 members."""
    check_coalitions: bool | None = None
    """Look for a coalition that does better alone. Shapley and nucleolus do so by default."""
    exact: bool = False
    """Search all directions of meters that are tempted to run both ways, however many they are."""

    def faults(self) -> Iterator[Fault]:
        if self.search == "all_optima" and self.sharing != "max_min":
            yield ("search",), "all_optima serves max_min sharing only"

    def objections(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        yield from super().objections(offers, horizon)
        if self.search == "all_optima" and Tariffs(offers, horizon).mixed:
            cause = "all_optima needs one tariff, with no charges on trade inside"
            yield ("market", "search"), cause
        if self.sharing == "nucleolus" and len(offers) > games.MOST_FOR_NUCLEOLUS:
            yield (
                ("market", "sharing"),
                f"the nucleolus needs the cost of every coalition, so it takes at most "
                f"{games.MOST_FOR_NUCLEOLUS} members, not {len(offers)}. Use shapley or max_min.",
            )

    @property
    def sees_margins(self) -> bool:
        return self.search == "one_optimum"

    def look_ahead(self, offers: Sequence[Offer], horizon: Horizon, today: Horizon) -> list[Offer]:
        """The day keeps the longer plan's prices. With its levels fixed, its own are not unique."""
        solves_again = self.hedges or self.search == "all_optima"
        if not horizon.later or not offers or solves_again:
            return super().look_ahead(offers, horizon, today)
        with self._naming_the_infeasible(offers, horizon):
            _, _, longer, price = self._optimum(offers, horizon)
        cut = map(partial(Offer.until_midnight, slots=today.slots), offers, longer.schedules)
        return with_first_days(offers, cut, today, longer, price[: today.slots])

    def plans_ahead(self, offers: Sequence[Offer], horizon: Horizon) -> Dispatch:
        return self._optimum(offers, horizon).dispatch

    def _optimum(self, offers: Sequence[Offer], horizon: Horizon) -> Optimal:
        exact = self.exact or self.search == "all_optima"
        problem = self._problem(self.enlisted(offers), horizon, self.models)
        model, solution, dispatch, price = problem.solve(self.solver, self.alone, exact)
        if solution.effort.slack and not horizon.later:
            # A search that was cut short must not make things worse.
            alone = self.alone.clear(offers, horizon)
            if solution.objective > alone.objective:
                dispatch = replace(alone.dispatch, effort=solution.effort)
                price = self._pool(dispatch).repriced(model, solution, dispatch, price)
        return Optimal(model, solution, dispatch, price)

    def _pool(self, dispatch: Dispatch) -> welfare.Pool:
        return welfare.pool_of(dispatch.tariffs, dispatch.horizon, self.fee)

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        alone = self.alone.clear(offers, horizon)
        if known := priced_first_days(offers, horizon):
            schedules = [first_day.schedules(horizon.slots) for first_day in known]
            dispatch = Dispatch(horizon, self.enlisted(offers), schedules, known[0].effort)
            price = cast(Array, known[0].price)
        else:
            model, solution, dispatch, price = self._optimum(offers, horizon)
        if self.sharing == "max_min":
            clearing = self._max_min(dispatch, price, alone.cost)
        else:
            clearing = self._at_prices(dispatch, price)
        if self.search == "all_optima":
            clearing = fairest_optimum(
                clearing, model, solution, alone.cost, self.fee, self.solver, self._max_min
            )
        clearing = self._allocate_surplus(clearing, alone.cost)
        return self.with_services(replace(clearing, effort=dispatch.effort))

    def _problem(self, offers: Sequence[Offer], horizon: Horizon, models: Models) -> LeastCost:
        return LeastCost(offers, horizon, self.fee, models, self.service_parameters(horizon))

    def _bill(
        self, dispatch: Dispatch, trades: Trades, price: Array, peak: Array | None = None
    ) -> Clearing:
        charges = billing.member_charges(dispatch, trades, price, self.fee, peak)
        charges += self.service_charges(dispatch)
        return Clearing(dispatch, trades, charges, prices={"community": price})

    def _at_prices(self, dispatch: Dispatch, price: Array) -> Clearing:
        """With the pool's own split of the grid's energy, and the peak shared pro rata."""
        return self._bill(dispatch, self._pool(dispatch).trades(dispatch, price), price)

    def _max_min(self, dispatch: Dispatch, price: Array, alone: Array) -> Clearing:
        """With the pooled peak, and the grid's energy in its slots, shared for max-min gains."""
        even, premium = self._at_prices(dispatch, price), self._pool(dispatch).rebate(price)
        trades, peak, pooled = even.trades, even.paid("peak"), ~dispatch.tariffs.own_meter
        both = np.minimum(trades.grid_import.sum(axis=0), trades.community_import.sum(axis=0))
        slots = (premium > SOLVER_TOL * dispatch.horizon.price) & (both > dispatch.dust_kwh)
        at, premium = np.ix_(pooled, slots), premium[slots]
        imports = trades.grid_import[at] + trades.community_import[at]
        rebates = (trades.grid_import[at] * premium).T
        gains = (alone - even.cost + peak)[pooled] - rebates.sum(axis=0)
        caps = np.ascontiguousarray((imports * premium).T)
        rebates, peak[pooled] = max_min.share(gains, rebates, caps, peak[pooled].sum())
        trades.grid_import[at] = np.minimum(rebates.T / premium, imports)
        trades.community_import[at] = imports - trades.grid_import[at]
        clearing = self._bill(dispatch, trades, price, peak)
        payments = max_min.side_payments(alone - clearing.cost, dispatch.units.money)
        clearing.charges.append(Charge("side_payment", POOL, payments))
        return clearing

    def _allocate_surplus(self, clearing: Clearing, alone: Array) -> Clearing:
        """Share by a rule of cooperative games through side payments, and check coalitions."""
        check = self.check_coalitions
        check = self.sharing in ("shapley", "nucleolus") if check is None else check
        if self.sharing == "max_min" and not check:
            return clearing
        dispatch, gains = clearing.dispatch, alone - clearing.cost
        game = games.Game(len(gains), partial(self._coalition_gain, dispatch, alone=alone))
        game.values[game.everyone] = float(gains.sum())
        rng = draws(self.seed, "coalitions", dispatch.horizon.first)
        money = dispatch.units.money
        target, error = gains, np.zeros_like(gains)
        if self.sharing == "proportional":
            target = gains.sum() * parts(abs(dispatch.surplus_kwh).sum(axis=1))
        elif self.sharing == "shapley":
            target, error = games.shapley(game, self.samples, rng)
        elif self.sharing == "nucleolus":
            target = games.nucleolus(game, self.solver, money)
        clearing.charges.append(Charge("side_payment", POOL, gains - target))
        names = clearing.members
        clearing.tables["sharing"] = {"member": names, "gain": target, "standard_error": error}
        if check:
            objection = games.strongest_objection(game, target, self.samples, rng, money)
            members, excess, tried = objection
            clearing.tables["coalitions"] = {
                "stable": [excess <= ACTIVE_TOL * money],
                "excess": [excess],
                "coalition": [", ".join(names[member] for member in members)],
                "exhaustive": [tried == 2 ** len(names) - 2],
            }
        return clearing

    def make_good(self, leads: Array, units: Units) -> Array:
        """Those who are furthest ahead of their twins pay those who would fall behind."""
        return max_min.side_payments(leads, units.money)

    def _coalition_gain(self, dispatch: Dispatch, members: list[int], alone: Array) -> float:
        """What some members would gain in a community of their own."""
        if len(members) == 1:
            return 0.0
        offers = sorted((dispatch.offers[m] for m in members), key=lambda o: str(o.shape()))
        coalition = self._problem(offers, dispatch.horizon, self.member_models)
        theirs = coalition.any_optimum(self.solver, self.alone, self.exact)
        cost = self._at_prices(theirs, dispatch.horizon.buy).cost.sum()
        return float(alone[members].sum() - cost)

    def broken_promises(self, clearing: Clearing) -> Iterator[str]:
        yield from super().broken_promises(clearing)
        if audit.beyond(-clearing.paid("peak"), clearing.dispatch.units.money).any():
            yield "a member is paid for the peak"

    def intraday(self) -> Self:
        plain = {"sharing": "max_min", "search": "one_optimum", "check_coalitions": False}
        return super().intraday().replace(**plain)
