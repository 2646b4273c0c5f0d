"""The manager's side of the negotiation: ADMM for a sharing problem, on trade vectors alone."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from markets.basics.horizon import Horizon
from markets.basics.schema import NonNegative, Positive, Schema, Share, Whole
from markets.basics.series import Array
from markets.basics.units import Units, typical
from markets.designs.collective.acceleration import Anderson
from markets.designs.collective.agreements import Agreements, ManagerModel
from markets.designs.collective.negotiator import Enrolment, Signal, Terms
from markets.kit.data.clearing import Table, as_table
from markets.solvers import Solver

_RELAXATION = 1.5
_WINDOW = 5
_TYPICAL_STEP = 0.2
"""The share of its largest exchange by which a member's trade typically moves."""
# Every _PERIOD rounds, ρ moves by at most _STEP if the residuals differ by more than _BAND.
# Each move lengthens the pause before the next, or ρ could swing for ever.
_PERIOD, _BAND, _STEP, _PATIENCE = 10, 5.0, 3.0, 1.1
_STALLED = 0.1
"""Where the larger residual varies by less than this share in a period, ρ takes a whole step."""


class Admm(Schema):
    """How the negotiation runs."""

    rho: Positive | None = None
    """The first step size, in price per kW. The default is half the mean buying price over
    a typical member's largest exchange, and four times that without `memory`."""
    adapt: Literal["balance", "window", "none"] = "balance"
    """How it changes: by balancing the two residuals, by the paper's window rule, or not at all."""
    memory: Annotated[Whole, Field(ge=0, le=100)] = 20
    """How many past rounds the manager uses to guess where prices and quantities are heading.
    With 0, or if messages can be delayed or lost, it is the paper's plain ADMM."""
    tolerance: Positive | None = None
    """It ends when imbalance per member, and every member's change, are below this many kW.
    The default is 1e-6 of a typical member's largest exchange."""
    max_rounds: Annotated[Whole, Field(ge=1)] = 3000
    """It also ends after this many rounds."""
    round_seconds: Positive = 2.0
    """The simulated time that the manager waits for answers."""
    delay_seconds: NonNegative = 0.0
    """The mean of each message's exponentially distributed delay."""
    loss: Share = 0.0
    """The chance that a message is lost."""

    @property
    def accelerated(self) -> bool:
        return bool(self.memory) and not (self.loss or self.delay_seconds)


class Coordinator:
    """Holds each member's last answer, a copy of it that suits the agreements, and the prices."""

    def __init__(
        self,
        agreements: Agreements,
        settings: Admm,
        enrolments: Sequence[Enrolment],
        horizon: Horizon,
        model: ManagerModel,
        solver: Solver,
    ) -> None:
        self._agreements, self._settings = agreements, settings
        self._model, self._solver = model, solver
        standing_kw = np.sum([enrolment.standing_kw for enrolment in enrolments], axis=0)
        self._data = agreements.parameters(horizon, standing_kw)
        asked_for = any(enrolment.needs_relays for enrolment in enrolments)
        self.relays = bool(agreements.max_importer_penalty) or asked_for
        count, nodes = len(enrolments), len(agreements.nodes)
        node = agreements.node_of([enrolment.neighbourhood for enrolment in enrolments])
        self._total_of = np.c_[node, np.full(count, nodes), np.full(count, nodes + 1)]
        self._sizes = np.bincount(self._total_of.ravel(), minlength=nodes + 2)[:, None]
        self._answers, self._copies = np.zeros((2, count, 3, horizon.slots))
        buy, sell = self._data["buy"], self._data["sell"]
        self._prices = np.array([*[(buy + sell) / 2] * nodes, buy, -sell])
        # The penalty on the largest importer acts on a second copy of each member's import.
        self._capped, self._cap_prices = np.zeros((2, count, horizon.slots))
        kw = _TYPICAL_STEP * typical(enrolment.largest_kw for enrolment in enrolments)
        self.units = Units(kw, float(max(abs(buy).mean(), abs(sell).mean())) or horizon.price)
        self.terms = Terms(agreements.fee, self.relays, self.units)
        self._unit_rho = self.units.price / kw
        self._tolerance = settings.tolerance or 5e-6 * kw
        self.rho = settings.rho or (0.1 if settings.accelerated else 0.4) * self._unit_rho
        # A new ρ wipes the memory of past rounds, so it takes more to move it.
        self._band = _BAND**2 if settings.accelerated else _BAND
        self._fresh = np.zeros(count, dtype=bool)
        self._history: list[tuple[int, float, float, float, int]] = []
        self._heard = 0
        self._anderson = Anderson(settings.memory)
        self._next_look = self._pause = float(_PERIOD)
        self._firm = self.converged = False
        self.disturbed = False
        """Whether some member had to change its answer when the prices became firm."""

    @property
    def rounds(self) -> int:
        return len(self._history)

    @property
    def finished(self) -> bool:
        return self.converged or self.rounds >= self._settings.max_rounds

    @property
    def prices(self) -> Array:
        """The price at each node. Where one side is absent, the grid's prices bound it."""
        *nodes, imported, exported = self._prices
        if self.relays:
            return np.array(nodes)
        lowest, highest = self._agreements.fee - exported, imported - self._agreements.fee
        return np.where(lowest <= highest, np.clip(nodes, lowest, highest), (lowest + highest) / 2)

    @property
    def residuals(self) -> Table:
        """A row for each round so far."""
        columns = "round", "primal_residual", "dual_residual", "rho", "answers"
        return as_table(columns, self._history)

    def signal(self, member: int) -> Signal:
        """The next message to the member in this place."""
        prices, anchors = self._prices[self._total_of[member]], self._copies[member].copy()
        stiffness = np.full((3, 1), self.rho)
        if self._agreements.max_importer_penalty:
            prices[1] += self._cap_prices[member]
            anchors[1] = (anchors[1] + self._capped[member]) / 2
            stiffness[1] *= 2
        return Signal(prices, anchors, stiffness, self._firm)

    def hear(self, member: int, trades: Array) -> None:
        """Take a member's answer: its three trades in kW, by slot."""
        self._answers[member], self._fresh[member] = trades, True
        self._heard += 1

    def update(self) -> None:
        """End a round. A member that was not heard stands by its last answer."""
        rho, before = self.rho, self._copies
        all_heard = self._heard == len(before)
        relaxation = _RELAXATION if all_heard else 1.0
        relaxed = before + relaxation * (self._answers - before)
        pulled = relaxed + self._prices[self._total_of] / rho
        sums = np.zeros_like(self._prices)
        np.add.at(sums, self._total_of, pulled)
        spare = (sums - self._best_totals(sums)) / np.maximum(self._sizes, 1)
        self._copies = pulled - spare[self._total_of]
        self._prices = np.where(self._sizes > 0, rho * spare, self._prices)
        gaps, moves = [relaxed - self._copies], [self._copies - before]
        if penalty := self._agreements.max_importer_penalty:
            imports, capped = self._answers[:, 1], self._capped
            relaxed = capped + relaxation * (imports - capped)
            pulled = relaxed + self._cap_prices / rho
            self._capped = np.minimum(pulled, _level(pulled, penalty / rho))
            self._cap_prices = rho * (pulled - self._capped)
            gaps.append(relaxed - self._capped)
            moves.append(self._capped - capped)

        primal, change = (
            float(np.sqrt(sum((a**2).sum() for a in p) / len(before))) for p in (gaps, moves)
        )
        self._history.append((self.rounds + 1, primal, rho * change, rho, self._heard))
        scaled_moves = [move * rho / self._unit_rho for move in moves]
        largest = max(float(abs(part).max()) for part in (*gaps, *scaled_moves))
        if largest > self._tolerance:
            self._fresh[:] = False
            self.disturbed |= self._firm and largest > 100 * self._tolerance
        self.converged, self._heard = self._firm and bool(self._fresh.all()), 0
        if self._fresh.all() and not self._firm:
            self._firm, self._fresh[:] = True, False
        self.rho = self._adapted(primal, rho * change)
        steady = all_heard and self.rho == rho and largest > self._tolerance
        if steady and self._settings.accelerated:
            residuals = [(gap + move).ravel() for gap, move in zip(gaps, moves, strict=True)]
            self._extrapolate(np.concatenate(residuals))
        else:
            self._anderson.forget()

    def _extrapolate(self, residual: Array) -> None:
        """Replace copies and prices by where the last rounds say that they are heading."""
        quantities, prices = [self._copies], [self._prices]
        if self._agreements.max_importer_penalty:
            quantities.append(self._capped)
            prices.append(self._cap_prices)
        parts = [*quantities, *prices]
        scales = [1.0] * len(quantities) + [self.rho] * len(prices)
        point = np.concatenate([p.ravel() / s for p, s in zip(parts, scales, strict=True)])
        ends = np.cumsum([part.size for part in parts])
        leapt = np.split(self._anderson.next(point, residual), ends[:-1])
        for part, values, scale in zip(parts, leapt, scales, strict=True):
            part[...] = scale * values.reshape(part.shape)

    def _best_totals(self, sums: Array) -> Array:
        program, totals = self._model.program, self._model.totals
        pull = np.broadcast_to(self.rho / np.maximum(self._sizes, 1), sums.shape)
        program.load(program.model, self._data | {"target": sums.ravel(), "pull": pull.ravel()})
        problem = program.problem(self.units)
        if (empty := self._sizes[:, 0] == 0).any():
            problem = problem.fixing(totals[empty].ravel(), 0.0)
        return self._solver.convex(problem).x[totals]

    def _adapted(self, primal: float, dual: float) -> float:
        rho, rule = self.rho, self._settings.adapt
        if rule == "window" and self.rounds > _WINDOW:
            past = np.array([row[1] for row in self._history[-_WINDOW - 1 : -1]])
            if abs(primal - past).max() <= 0.01 * primal:
                rho *= 2
            elif primal - past.mean() >= 0.1 * primal:
                rho /= 3
            return min(max(rho, 3e-5 * self._unit_rho), 3 * self._unit_rho)
        if rule == "balance" and self.rounds >= self._next_look:
            # Each residual counts against the size of what it is a residual of.
            recent = np.array([row[1:3] for row in self._history[-_PERIOD:]]).mean(axis=0)
            size = float(np.sqrt((self._answers**2).sum(axis=1).mean())) or self.units.kw
            price = self.units.price
            excess = (recent[0] / size + 1e-14) / (recent[1] / price + 1e-14)
            larger = [row[1 if excess > 1 else 2] for row in self._history[-_PERIOD:]]
            if np.ptp(larger) < _STALLED * np.mean(larger):
                rho *= _STEP if excess > 1 else 1 / _STEP
                self._pause *= _PATIENCE
            elif not 1 / self._band < excess < self._band:
                rho *= float(np.clip(np.sqrt(excess), 1 / _STEP, _STEP))
                self._pause *= _PATIENCE
            self._next_look = self.rounds + self._pause
            return float(np.clip(rho, 1e-4 * price / size, 1e3 * price / size))
        return rho


def _level(values: Array, cut: float) -> Array:
    """In each slot, the level above which the members' values add up to `cut`."""
    ranked = -np.sort(-values, axis=0)
    return ((ranked.cumsum(axis=0) - cut) / np.arange(1, len(values) + 1)[:, None]).max(axis=0)
