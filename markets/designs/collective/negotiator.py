"""A member's side of the negotiation. Its costs and devices never leave this object."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block
from markets.basics.series import Array
from markets.basics.units import Units
from markets.designs.collective import exchange
from markets.devices import Schedule
from markets.kit.data.offer import Offer
from markets.kit.market import Market
from markets.kit.modelling.model import Model
from markets.solvers import Problem
from markets.solvers.backends.osqp import Repeated


class Enrolment(NamedTuple):
    """All that the manager learns of a member, beside its answers."""

    neighbourhood: str | None
    standing_kw: Array
    """What it sold at earlier gates, which the manager booked itself."""
    needs_relays: bool
    """Whether it values some trades otherwise than their prices say."""
    largest_kw: float
    """The most that may pass its meter, which gives the negotiation its scale."""


class Terms(NamedTuple):
    """What the manager announces before the first round."""

    fee: float
    relays: bool
    """Whether a member may deal with the grid for another."""
    units: Units


class Signal(NamedTuple):
    """The manager's word to a member. Rows are for trade inside, grid import and grid export."""

    prices: Array
    """Per kWh, with the shape (3, slots)."""
    anchors: Array
    """The kW from which it should not stray far."""
    stiffness: Array
    """ADMM's penalty ρ on straying, in price per kW, with the shape (3, 1)."""
    firm: bool
    """Whether prices are so nearly agreed that a store must choose between filling and emptying."""


def _define(model: Block) -> None:
    model.cost = pyo.Objective(expr=exchange.define_trades(model))


class Negotiator:
    """Answers each signal with the three trades that are best for its member."""

    def __init__(self, offer: Offer, horizon: Horizon, market: Market) -> None:
        self._offer, self._horizon, self._market = offer, horizon, market
        self._heard: Signal | None = None
        standing = np.zeros(horizon.slots) + offer.standing
        needs_relays = bool(exchange.weights(offer).any())
        largest_kw = float(abs(offer.limits.clip(np.array(offer.power_range()))).max())
        self.enrolment = Enrolment(offer.neighbourhood, standing, needs_relays, largest_kw)

    def begin(self, terms: Terms) -> None:
        self._data = exchange.parameters([self._offer], self._horizon, terms.fee, terms.relays)
        model = self._model()
        (block,), self._problem = model.pyomo.members, model.problem(terms.units)
        trades = block.inside, block.grid_import, block.grid_export
        self._columns = np.array([model.program.columns(trade) for trade in trades])
        self._prepared: Repeated | None = None

    def _model(self) -> Model:
        return self._market.member_models.get([self._offer], self._horizon, self._data, _define)

    def _terms(self, signal: Signal) -> tuple[Array, Array]:
        """The cost and curvature of price · x + stiffness / 2 · (x − anchor)² for each trade x."""
        hours = self._horizon.hours
        cost = hours * (signal.prices - signal.stiffness * signal.anchors)
        return cost, hours * signal.stiffness / 2

    def _priced(self, signal: Signal) -> Problem:
        """Its own problem, with the signal's terms."""
        cost, curvature = self._problem.cost.copy(), self._problem.curvature.copy()
        added_cost, added_curvature = self._terms(signal)
        cost[self._columns] += added_cost
        curvature[self._columns] += added_curvature
        return replace(self._problem, cost=cost, curvature=curvature)

    def answer(self, signal: Signal) -> Array:
        """Its three best trades in kW, with the shape (3, slots)."""
        self._heard = signal
        x = self._convex_answer(signal)
        while signal.firm and (both := self._problem.overlapping(x)).any():
            self._choose_directions(self._problem.pairs[both], signal)
            x = self._convex_answer(signal)
        return x[self._columns]

    def _convex_answer(self, signal: Signal) -> Array:
        if self._prepared is None:
            self._prepared = Repeated(self._priced(signal), self._problem, self._columns)
        x = self._prepared.solve(*self._terms(signal))
        return self._market.solver.convex(self._priced(signal)).x if x is None else x

    def _choose_directions(self, pairs: Array, signal: Signal) -> None:
        """Close for good the flow of each pair that its exact best answer does not use."""
        exact = self._market.solver.any_optimum(self._priced(signal))
        self._problem = self._problem.one_way(pairs, exact.x)
        self._prepared = None

    def commit(self) -> tuple[list[Schedule], Array]:
        """Its schedules, and the kW that it buys inside, at the last signal that reached it."""
        if self._heard is None:
            [(schedules, _)] = self._market.alone.problems.solve([self._offer], self._horizon)
            return schedules, np.zeros(self._horizon.slots)
        x = self._market.solver.solve(self._priced(self._heard)).x
        return self._model().schedules(x)[0], x[self._columns[0]]
