"""The exports with which microgrids earn most, knowing how the market will answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from time import monotonic
from typing import Any

import numpy as np

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.horizon import Horizon
from markets.basics.randomness import draws
from markets.basics.series import Array
from markets.basics.tolerances import ACTIVE_TOL, AUDIT_TOL, SOLVER_TOL
from markets.basics.units import Units
from markets.designs.distribution.bids import Bid, open_bid
from markets.designs.distribution.bilevel import Bilevel, define_leaders
from markets.designs.distribution.network import FeederModel, chosen_connections
from markets.designs.distribution.options import DistributionOptions
from markets.designs.distribution.pieces import Piece, Rest
from markets.devices import Generator, Schedule
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer
from markets.kit.modelling.model import Models
from markets.kit.settlement.audit import device_faults
from markets.solvers import Effort, Solution
from markets.solvers.numerics.scaling import Scaled
from markets.solvers.problem import relative_gap

_ROUNDS = 20


@dataclass
class Plan:
    """Exports in kW and when the connection is closed, by microgrid and slot."""

    exports: Array
    connected: Array
    effort: Effort


@dataclass
class _Subproblem:
    """The leaders' best response in some consecutive slots."""

    span: slice
    schedules: list[list[Schedule]]
    connected: Array
    found: Solution


class _Stopped(Exception):
    """A limit came before any answer."""


@dataclass
class Strategist:
    """Solves the bilevel problem of some microgrids, with the others' exports given."""

    market: DistributionOptions
    """It gives the solver and the `formulation`, and keeps the microgrids' compiled models."""
    network: FeederModel
    rivals: Sequence[Offer]
    """The members who take prices as given."""
    microgrids: Sequence[Offer]
    """Those who bid strategically."""
    horizon: Horizon
    islanded_slots: int
    """For how many slots each microgrid must choose to island."""
    units: Units

    def __post_init__(self) -> None:
        self._deadline = monotonic() + self.market.solver.time_limit
        self._bids = [open_bid(offer) for offer in self.microgrids]
        self._problems: dict[int, Any] = {}

    def joint(self, competitive: Plan, running_cost: float, market_cost: float) -> Plan:
        """The cartel's plan, given the price-taking one with its running and its market cost."""
        everyone = np.arange(len(self.microgrids))
        try:
            plan, cost, bound = self._best_response(everyone, competitive)
        except _Stopped:
            plan = replace(competitive, effort=Effort("highs", "time_limit"))
            revenue = self.horizon.hours * float((self.prices(plan) * plan.exports).sum())
            cost, bound = running_cost - revenue, -np.inf
        if not np.isfinite(bound):
            # By convexity they cannot earn more than they save the rest of the market.
            bound = market_cost
            for rest in map(self._rest, range(self.horizon.slots)):
                without = rest.piece_at(np.zeros(len(everyone)))
                bound -= without.level * rest.money if without else np.inf
        gap = 0.0 if cost - bound < AUDIT_TOL * self.units.money else relative_gap(cost, bound)
        return replace(plan, effort=replace(plan.effort, gap=gap))

    def best_responses(self, plan: Plan) -> Plan:
        """Each in turn answers the others' quantities, until nobody moves or a state returns."""
        seen, status, efforts = [plan.exports], "round_limit", []
        try:
            for _ in range(_ROUNDS):
                for leader in range(len(self.microgrids)):
                    plan, *_ = self._best_response(np.array([leader]), plan)
                    efforts.append(plan.effort)
                same = abs(plan.exports - seen).max(axis=(1, 2)) < ACTIVE_TOL * self.units.kw
                seen.append(plan.exports)
                if any(same):
                    status = "equilibrium" if same[-1] else "cycle"
                    break
        except _Stopped:
            status = "time_limit"
        worst = Effort.of_all(efforts[-len(self.microgrids) :])
        status = status if worst.status == "optimal" else worst.status
        gap = 0.0 if status == "equilibrium" else np.nan
        return replace(plan, effort=Effort("highs", status, gap, len(seen) - 1))

    def prices(self, plan: Plan) -> Array:
        """Each microgrid's DLMP. At a kink it is the one just short of the planned exchange."""
        prices = np.zeros_like(plan.exports)
        for t, exports in enumerate(plan.exports.T / self.units.kw):
            rest = self._rest(t, plan.connected[:, t])
            piece = rest.piece_at(exports * (1 - SOLVER_TOL))
            piece = piece or rest.piece_within(exports - SOLVER_TOL, exports + SOLVER_TOL)
            per_kwh = rest.money / self.units.kw / self.horizon.hours
            prices[:, t] = -piece.slope * per_kwh if piece else self.horizon.buy[t]
        return prices

    def _rest(self, t: int, connected: Array | bool = True, held: Array | None = None) -> Rest:
        """Slot t of the market. `held` gives exports that are fixed, and NaN for the others."""
        if t not in self._problems:
            span = slice(t, t + 1)
            bids = [
                Bid(b.name, b.bus, b.price[span], b.least[span], b.most[span], b.kvar[:, span])
                for b in self._bids
            ]
            rivals = [offer.window(span) for offer in self.rivals]
            model = self.network.model(rivals, bids, self.horizon.window(span), islanded_slots=0)
            columns = [model.program.columns(v) for v in (model.pyomo.exchange, model.pyomo.kvar)]
            scaled = Scaled(model.problem(self.units))
            own = columns[0], columns[1][len(self.rivals) :]
            self._problems[t] = scaled.problem, scaled.money, *own
        problem, money, exports, kvar = self._problems[t]
        if held is not None:
            fixed = ~np.isnan(held)
            problem = problem.fixing(exports[fixed], held[fixed] / self.units.kw)
        apart = ~np.broadcast_to(connected, len(exports))
        problem = problem.fixing(np.r_[exports[apart], kvar[apart]], 0.0)
        return Rest(problem, exports, self.market.solver, money)

    def refuse_pivotal(self) -> None:
        """A market that cannot do without a microgrid would pay it any price."""
        nothing = np.zeros(len(self.microgrids))
        for t in range(self.horizon.slots):
            rest = self._rest(t)
            if rest.piece_at(nothing) or rest.piece_at(np.clip(0, rest.least, rest.most)):
                continue
            change, normal = rest.shortfall(nothing)
            pivotal = np.flatnonzero(abs(normal) > SOLVER_TOL).tolist()
            needed = [f'"{self.microgrids[n].name}"' for n in pivotal]
            shedding = "Set market.price_cap, and let load be shed"
            cure = shedding if change.sum() > 0 else "Let generation be curtailed"
            kw = abs(change).sum() * self.units.kw
            raise ClearingError(
                f"microgrid {' and '.join(needed)} is pivotal at {self.horizon.label(t)}: the "
                f"market cannot clear without {kw:.4g} kW of exchange with it, so "
                f"its profit has no bound. {cure}, or use bidding: price_taking."
            )

    def _follower(
        self, t: int, leaders: Array, plan: Plan
    ) -> tuple[Rest, list[Piece], list[Array]]:
        """The market in slot t, its pieces, and for each piece which leaders are connected."""
        if monotonic() > self._deadline:
            raise _Stopped
        held, connected = plan.exports[:, t].copy(), plan.connected[:, t].copy()
        held[leaders] = np.nan
        # Islanding also ends the reactive exchange, which changes the market's answer.
        matters = [self.islanded_slots and self._bids[n].kvar[:, t].any() for n in leaders]
        pieces, modes, rests = [], [], []
        for mode in product(*[(True, False) if both else (True,) for both in matters]):
            connected[leaders] = mode
            rests.append(rest := self._rest(t, connected, held))
            found = rest.pieces()
            if found is None and any(matters):
                raise ClearingError(
                    "so many microgrids cannot choose their islanding jointly. Give its hours."
                )
            if found is None:
                around = plan.exports[:, t] / self.units.kw
                found = rest.sampled_pieces(around, draws(0, "pieces", t))
            pieces += found
            modes += [np.where(matters, mode, np.nan)] * len(found)
        if not pieces:
            raise _Stopped
        return rests[0], pieces, modes

    def _best_response(self, leaders: Array, plan: Plan) -> tuple[Plan, float, float]:
        """Solve each slot alone, and join neighbours wherever a ramp between them is broken."""
        horizon, offers = self.horizon, [self.microgrids[n] for n in leaders]
        answers = [self._follower(t, leaders, plan) for t in range(horizon.slots)]
        devices = [device for offer in offers for device in offer.devices if device.flexible]
        coupled = any(d.couples_slots and not isinstance(d, Generator) for d in devices)
        length = horizon.slots if self.islanded_slots or coupled else 1
        solve = partial(self._solve, leaders, answers)
        parts = [solve(slice(t, t + length)) for t in range(0, horizon.slots, length)]
        while broken := [
            n for n in range(1, len(parts)) if self._breaks_ramp(offers, *parts[n - 1 : n + 1])
        ]:
            starts = [part.span.start for n, part in enumerate(parts) if n not in broken]
            known = {(part.span.start, part.span.stop): part for part in parts}
            ends = zip(starts, [*starts[1:], horizon.slots], strict=True)
            parts = [known.get((start, stop)) or solve(slice(start, stop)) for start, stop in ends]

        exports, connected = plan.exports.copy(), plan.connected.copy()
        for part in parts:
            exports[leaders, part.span] = [sum(s.power for s in own) for own in part.schedules]
            connected[leaders, part.span] = part.connected
        effort = Effort.of_all(part.found.effort for part in parts)
        bound = sum(part.found.bound for part in parts)
        if any(pieces[0].corners is None for _, pieces, _ in answers):
            effort, bound = replace(effort, status="sampled_bounds"), -np.inf
        return Plan(exports, connected, effort), sum(part.found.objective for part in parts), bound

    def _window(self, offer: Offer, span: slice) -> Offer:
        part = offer.window(span)
        if not span.start:
            return part
        devices = [
            d.replace(previous_kw=None) if isinstance(d, Generator) else d for d in part.devices
        ]
        return part.replace(devices=tuple(devices))

    def _breaks_ramp(self, offers: list[Offer], first: _Subproblem, then: _Subproblem) -> bool:
        span = slice(first.span.start, then.span.stop)
        joined = [
            [a.followed_by(b) for a, b in zip(earlier, later, strict=True)]
            for earlier, later in zip(first.schedules, then.schedules, strict=True)
        ]
        windows = [self._window(offer, span) for offer in offers]
        return any(device_faults(Dispatch(self.horizon.window(span), windows, joined)))

    def _solve(self, leaders: Array, answers: list, span: slice) -> _Subproblem:
        offers = [self._window(self.microgrids[n], span) for n in leaders]
        listed = all(pieces[0].corners is not None for _, pieces, _ in answers[span])
        has_modes = any(not np.isnan(modes[0]).all() for *_, modes in answers[span])
        formulation, kept = self.market.formulation, self.market.member_models
        by_choice = has_modes or (listed and formulation == "pieces")
        by_choice |= listed and span.stop - span.start > 1 and formulation == "auto"

        # The rows for islanding hold the offers' own numbers, so that model serves only once.
        models, islanding = (Models(), offers) if self.islanded_slots else (kept, [])
        define = partial(define_leaders, islanding=islanding)
        horizon, data = self.horizon.window(span), {"islanded_slots": self.islanded_slots}
        model = models.get(offers, horizon, data, define, "leaders", metered=False)

        @cache
        def stated(by_choice: bool) -> Bilevel:
            bilevel = Bilevel(model, leaders, self.units)
            for t, (rest, pieces, modes) in enumerate(answers[span]):
                if by_choice:
                    bilevel.add_choice(t, rest, pieces, modes)
                else:
                    bilevel.add_kkt(t, rest, pieces)
            return bilevel

        def may_tie(best: Solution) -> bool:
            return not listed or stated(True).may_tie(best.x, best.objective, solver)

        if (left := self._deadline - monotonic()) <= 0:
            raise _Stopped
        solver = self.market.solver.replace(time_limit=left, tight=not self.islanded_slots)
        try:
            found = solver.unpriced(stated(by_choice).problem(), may_tie)
        except InfeasibleError:
            raise
        except ClearingError:
            raise _Stopped from None
        return _Subproblem(span, model.schedules(found.x), chosen_connections(model, found), found)
