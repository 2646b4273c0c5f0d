"""The distribution market: microgrids bid, the DSO clears those bids, and bills follow."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import COST_TOL, ROUNDING, first_best
from markets.basics.units import Units
from markets.designs.distribution import bids, bills, diagnosis, losses, tables
from markets.designs.distribution.bids import Bid, is_connected
from markets.designs.distribution.network import FeederModel, chosen_connections, price_band
from markets.designs.distribution.options import DistributionOptions, Islanding
from markets.designs.distribution.outsiders import Outsiders, drawn_kvar
from markets.designs.distribution.strategy import Plan, Strategist
from markets.devices import Schedule
from markets.kit.data.clearing import Clearing, Dispatch, Payments, Trades, as_table
from markets.kit.data.offer import Offer, units_of
from markets.kit.dispatch.welfare import peak_price
from markets.kit.modelling.model import Model
from markets.kit.protocols import Follow, Procedure
from markets.kit.settlement import audit
from markets.network.flow import PowerFlow
from markets.network.grid import Grid
from markets.network.tree import as_tree
from markets.solvers import Solution


@dataclass
class Book:
    """What lies before the DSO: members' offers with their devices, and microgrids' bids."""

    offers: Sequence[Offer]
    bids: Sequence[Bid] = ()
    bidders: Sequence[Offer] = ()
    """The microgrids behind the bids, which only they consult."""
    plan: Plan | None = None


class Distribution(DistributionOptions, kind="distribution"):
    """The DSO clears a radial feeder, and everyone trades at the marginal price of its bus."""

    @property
    def procedure(self) -> Procedure:
        return Procedure.BIDS

    @property
    def bidders(self) -> tuple[str, ...]:
        return self.microgrids

    def intraday(self) -> Self:
        chosen = {"islanding": Islanding.model_construct()} if self.islanding.hours else {}
        return self.replace(bidding="price_taking", price_uncertainty=None, **chosen)

    @cached_property
    def lossless(self) -> FeederModel:
        tree, names = as_tree(self.power_flow.grid), frozenset(self.microgrids)
        return FeederModel(
            tree, self.voltage, self.substation, names, self.models, plans_peak=not self.strategic
        )

    @cached_property
    def network(self) -> FeederModel:
        """The model on which the DSO really clears."""
        return replace(self.lossless, losses=self.losses)

    @cached_property
    def power_flow(self) -> PowerFlow:
        return PowerFlow(cast(Grid, self.grid))

    def beside(self, outsiders: Dispatch) -> Self:
        given, market = Outsiders.of(outsiders), copy(self)
        kept = "workspace", "alone", "power_flow"
        vars(market).update(
            {name: getattr(self, name) for name in kept},
            lossless=replace(self.lossless, outsiders=given),
            network=replace(self.network, outsiders=given),
        )
        return market

    def without_members(self, horizon: Horizon) -> tables.FeederState:
        """The feeder at a gate to which nobody comes."""
        nobody = Dispatch(horizon, [], [])
        return tables.FeederState(self.network, self.power_flow, nobody, nobody.net_kw)

    def outsiders_loss_cost(self, horizon: Horizon) -> Array | None:
        if not self.losses:
            return None
        lost_kw = self.without_members(horizon).lost_kw
        if np.isnan(lost_kw).any():
            raise ClearingError(
                f"nobody is in the market, and at {horizon.label(int(np.isnan(lost_kw).argmax()))} "
                "the feeder cannot carry the outsiders' plans at any voltage, so its losses are "
                "unknown. Check their powers and the lines' impedances."
            )
        return bills.loss_cost(horizon, np.zeros(horizon.slots), lost_kw)

    def plans_ahead(self, offers: Sequence[Offer], horizon: Horizon) -> Dispatch:
        """At true costs. Strategy and the choice of islanding are left to the day itself."""
        apart = [self._islanded(o, horizon) if o.name in self.microgrids else o for o in offers]
        model, solution = self._cleared(apart, (), horizon, units_of(offers, horizon))
        return Dispatch(horizon, offers, model.schedules(solution.x))

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        return self.clear_book(self.prepare(offers, horizon), horizon, self.follow)

    def follow(self, offer: Offer, accepted: Array, horizon: Horizon) -> list[Schedule]:
        return bids.follow(offer, accepted, horizon, self)

    # The microgrids' side

    def prepare(self, offers: Sequence[Offer], horizon: Horizon) -> Book:
        """The microgrids' bids. They are taken to know the feeder and the others' offers."""
        own = [self._islanded(offer, horizon) for offer in offers if offer.name in self.microgrids]
        rivals = [offer for offer in offers if offer.name not in self.microgrids]
        cases = self.price_uncertainty.cases(rivals) if self.price_uncertainty else [rivals]
        books = [self._book(case, own, horizon) for case in cases]

        def their_cost(book: Book) -> float:
            clearing = self.clear_book(book, horizon, self.follow)
            return float(clearing.cost[np.isin(clearing.members, self.microgrids)].sum())

        money = units_of(offers, horizon).money
        return first_best(books, their_cost, money) if len(books) > 1 else books[0]

    def _islanded(self, offer: Offer, horizon: Horizon) -> Offer:
        concerned = self.islanding.microgrids or self.microgrids
        if not self.islanding.at or offer.name not in concerned:
            return offer
        connected = ~np.isin(horizon.clock // 60, self.islanding.at)
        return offer.replace(connected=connected & is_connected(offer))

    def _book(self, rivals: Sequence[Offer], own: list[Offer], horizon: Horizon) -> Book:
        if not self.strategic or not own:
            return Book([*rivals, *own])
        units = units_of([*rivals, *own], horizon)
        model, solution = self._lossless([*rivals, *own], (), horizon, units)
        honest = Dispatch(horizon, own, model.schedules(solution.x)[len(rivals) :])
        connected = chosen_connections(model, solution)[len(rivals) :]
        plan = Plan(honest.net_kw, connected, solution.effort)
        chosen = self._chosen_slots(horizon)
        strategist = Strategist(self, self.lossless, rivals, own, horizon, chosen, units)
        strategist.refuse_pivotal()
        if self.bidding == "joint":
            plan = strategist.joint(plan, float(honest.running_cost.sum()), solution.objective)
        else:
            plan = strategist.best_responses(plan)
        own = list(map(_with_connection, own, plan.connected))
        rule = bids.capped_bid if self.bid_rule == "capped" else bids.paper_bid
        exports, prices = plan.exports, strategist.prices(plan)
        if self.losses:
            exports, prices = self._with_losses(rivals, own, exports, horizon)
        sent = list(map(partial(rule, units=units), own, exports, prices))
        return Book(rivals, sent, own, plan)

    def _with_losses(
        self, rivals: Sequence[Offer], own: Sequence[Offer], planned: Array, horizon: Horizon
    ) -> tuple[Array, Array]:
        """How much of a lossless plan the real feeder carries, and prices at which that clears."""
        units = units_of([*rivals, *own], horizon)

        def cleared(exports: Array) -> tuple[Array, Array]:
            dear = self.lost_load_value + units.price
            urgent = [
                bids.capped_bid(offer, kw, -dear * np.sign(kw), units)
                for offer, kw in zip(own, exports, strict=True)
            ]
            model, solution = self._cleared(rivals, urgent, horizon, units)
            dlmp = model.price(solution, model.pyomo.real_balance).reshape(-1, horizon.slots)
            accepted = model.value(solution, model.pyomo.exchange).reshape(exports.shape)
            return accepted, dlmp[self.network.bus_of(urgent)]

        carried, _ = cleared(planned)
        _, prices = cleared((1 - bids.SHORT_OF_A_KINK) * carried)
        return carried, prices - bids.SHORT_OF_A_KINK * units.price * np.sign(carried)

    # The DSO's side

    def _chosen_slots(self, horizon: Horizon) -> int:
        if horizon.later:
            return 0
        return round(self.islanding.hours * horizon.share / horizon.hours + ROUNDING)

    def _cleared(
        self, offers: Sequence[Offer], sent: Sequence[Bid], horizon: Horizon, units: Units
    ) -> tuple[Model, Solution]:
        if not self.losses:
            return self._lossless(offers, sent, horizon, units)
        chosen = self._chosen_slots(horizon)
        linear = self.lossless.model(offers, sent, horizon, chosen)
        exact = self.network.model(offers, sent, horizon, chosen)
        if not (found := losses.solve(exact, linear, self.solver, units)):
            _, lossless = self._lossless(offers, sent, horizon, units)
            raise diagnosis.explain_losses(self.network, linear, lossless.x)
        return exact, found

    def _lossless(
        self, offers: Sequence[Offer], sent: Sequence[Bid], horizon: Horizon, units: Units
    ) -> tuple[Model, Solution]:
        model = self.lossless.model(offers, sent, horizon, self._chosen_slots(horizon))
        try:
            # Bids lie a hair's breadth from the price, and only a vertex tells that apart.
            solution = self.solver.solve(model.problem(units), price_band(model), vertex=bool(sent))
        except InfeasibleError:
            self.alone.clear(offers, horizon)
            raise diagnosis.explain(self.lossless, model, self.solver, units) from None
        capped = sent and self.bid_rule == "capped"
        return model, self._bids_first(model, solution, units) if capped else solution

    def _bids_first(self, model: Model, found: Solution, units: Units) -> Solution:
        """The optimum that accepts every bid whole, if there is one. Its prices are the same."""
        problem, exchange = model.problem(units), model.program.span(model.pyomo.exchange)
        whole = np.asarray(problem.rest)[exchange]
        if audit.beyond(abs(found.x[exchange] - whole), units.kw).any():
            with suppress(InfeasibleError):
                other = self.solver.solve(problem.fixing(exchange, whole), vertex=True)
                if other.objective <= found.objective + COST_TOL * units.money:
                    return replace(found, x=other.x)
        return found

    def clear_book(self, book: Book, horizon: Horizon, follow: Follow) -> Clearing:
        """Clear offers and bids. A microgrid that cannot follow runs as near as it can."""
        sent, slots = list(book.bids), horizon.slots
        units = units_of([*book.offers, *book.bidders], horizon)
        while True:
            model, solution = self._cleared(book.offers, sent, horizon, units)
            accepted = model.value(solution, model.pyomo.exchange).reshape(-1, slots)
            exchanges = zip(book.bidders, accepted, strict=True)
            followed = [follow(offer, kw, horizon) for offer, kw in exchanges]
            reached = Dispatch(horizon, book.bidders, followed).net_kw
            missed = [
                n for n, bid in enumerate(sent)
                if audit.beyond(abs(reached[n] - accepted[n]), units.kw / 3).any()
                and (bid.least != bid.most).any()
            ]  # fmt: skip
            if not missed:
                break
            for n in missed:
                sent[n] = replace(sent[n], least=reached[n], most=reached[n])

        connected = chosen_connections(model, solution)
        offers = [*map(_with_connection, book.offers, connected), *book.bidders]
        schedules = [*model.schedules(solution.x), *followed]
        order = np.argsort([offer.name for offer in offers])
        dispatch = Dispatch(horizon, [offers[n] for n in order], [schedules[n] for n in order])
        dlmp = model.price(solution, model.pyomo.real_balance).reshape(-1, slots)
        prices = dict(zip(self.network.tree.buses, dlmp, strict=True))
        at_peak = peak_price(model, solution)
        clearing = bills.at_bus_prices(dispatch, prices, at_peak)
        clearing.effort = book.plan.effort if book.plan else solution.effort
        kvar = self.network.reactive_injections(model, solution.x)[order]
        clearing.set_kvar = kvar - drawn_kvar(dispatch)
        if self.losses:
            lost_kw = losses.lost_kw(model, solution, dispatch)
            clearing.loss_cost = bills.loss_cost(horizon, -dispatch.net_kw.sum(axis=0), lost_kw)
            clearing.optimised = clearing.objective + float(clearing.loss_cost.sum())
        state = tables.FeederState(self.network, self.power_flow, dispatch, kvar)
        clearing.tables = state.tables(dlmp, at_peak, self.ac_check)
        clearing.tables["market_results"] = tables.by_source(clearing, self.microgrids)
        if book.plan:
            rows = [
                (t, bid.name, bid.price[t], planned[t], cleared[t])
                for bid, planned, cleared in zip(book.bids, book.plan.exports, reached, strict=True)
                for t in range(slots)
            ]
            columns = "slot", "member", "price", "planned_kw", "cleared_kw"
            clearing.tables["bids"] = as_table(columns, rows)
        return clearing

    def payments(self, clearing: Clearing, standing: Trades) -> Payments:
        """Members pay their own tariffs. What their bus's price adds to those is the DSO's rent."""
        return bills.beyond_tariffs(clearing, standing)

    def broken_promises(self, clearing: Clearing) -> Iterator[str]:
        dispatch = replace(clearing.dispatch)
        kvar = clearing.set_kvar + drawn_kvar(dispatch)
        yield from tables.FeederState(self.network, self.power_flow, dispatch, kvar).breaches()
        yield from bills.faults(clearing, dispatch)


def _with_connection(offer: Offer, connected: Array) -> Offer:
    return offer if connected.all() else offer.replace(connected=connected & is_connected(offer))
