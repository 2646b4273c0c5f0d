"""The microgrids' own problem, with the market's answer in each slot as further constraints.

Their side is a Pyomo model, compiled once for each shape. The answer is derived from the market's
compiled problem, so it is added as arrays. It is scaled, as that problem is.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.pyomo_types import Block
from markets.basics.series import Array
from markets.basics.tolerances import ACTIVE_TOL, LIMIT_TOL, ROUNDING, SOLVER_TOL
from markets.basics.units import Units
from markets.designs.distribution.network import (
    define_islanding,
    define_self_supply,
    largest_exchange,
)
from markets.designs.distribution.pieces import Piece, Rest
from markets.kit.data.offer import Offer
from markets.kit.modelling.model import Model
from markets.solvers import Problem
from markets.solvers.algorithms import ties
from markets.solvers.backends.highs import Highs
from markets.solvers.backends.limits import Limits
from markets.solvers.numerics.scaling import Scaled

_MOST_NODES = 200
"""Beyond these, the test for a tie would take as long as the search that it is to spare."""


def define_leaders(model: Block, islanding: Sequence[Offer]) -> None:
    """The microgrids' costs. `islanding` has their offers, if they choose when to island."""
    members = model.members
    for member, offer in zip(members, islanding, strict=False):
        define_islanding(member, model, largest_exchange(offer))
        define_self_supply(member, offer, model.slots)
    # These rows only tell `Bilevel` what the exports are. It leaves them out.
    model.exports = pyo.Constraint(
        model.slots, range(len(members)), rule=lambda _, t, n: members[n].net[t] == 0
    )
    model.cost = pyo.Objective(expr=pyo.quicksum(member.cost for member in members))


def _with_equalities(problem: Problem) -> Problem:
    """Each inequality gets a slack column, whose range follows from those of the others."""
    rows = np.flatnonzero(problem.row_lower != problem.row_upper)
    if not len(rows):
        return problem
    matrix = problem.matrix.tocsr()[rows]
    reach = abs(matrix) @ np.nan_to_num(np.maximum(abs(problem.lower), abs(problem.upper))) + 1
    slack = -sparse.identity(len(problem.row_lower), format="csc")[:, rows]
    sides = np.where(problem.row_lower == problem.row_upper, problem.row_lower, 0.0)
    return replace(
        problem,
        cost=np.r_[problem.cost, np.zeros(len(rows))],
        matrix=sparse.hstack([problem.matrix, slack], format="csc"),
        row_lower=sides,
        row_upper=sides,
        lower=np.r_[problem.lower, np.maximum(problem.row_lower[rows], -reach)],
        upper=np.r_[problem.upper, np.minimum(problem.row_upper[rows], reach)],
    )


class Bilevel:
    """A model from `define_leaders`, to which each slot's answer is added in one of two forms."""

    def __init__(self, model: Model, leaders: Array, units: Units) -> None:
        own, stated = model.problem(units), model.program.span(model.pyomo.exports)
        shape = model.horizon.slots, len(leaders)
        self._model, self._leaders, self._own = model, leaders, own
        # By slot, the scaled exports are weights · x + given.
        self._weights = own.matrix[stated].toarray().reshape(*shape, -1) / units.kw
        self._given = -own.row_lower[stated].reshape(shape) / units.kw
        self._devices = np.arange(len(own.cost))
        self._by_column: list[tuple[Array, ...]] = [(own.cost, own.lower, own.upper, own.integer)]
        self._by_row: list[tuple[Array, Array]] = []
        self._entries: list[tuple[Array, Array, Array]] = []
        kept = np.delete(np.arange(len(own.row_lower)), stated)
        self._rows(own.row_lower[kept], own.row_upper[kept], (own.matrix[kept], self._devices))

    def _columns(
        self, count: int, lower: Any, upper: Any, cost: Any = 0.0, binary: bool = False
    ) -> Array:
        """Add variables, and return their columns."""
        start = sum(len(each[0]) for each in self._by_column)
        self._by_column.append(tuple(np.full(count, v) for v in (cost, lower, upper, binary)))
        return start + np.arange(count)

    def _rows(self, lower: Any, upper: Any, *terms: tuple[Any, Array]) -> None:
        """Add lower ≤ Σ matrix · x[columns] ≤ upper, for terms of a matrix and its columns."""
        start, count = sum(len(each[0]) for each in self._by_row), terms[0][0].shape[0]
        self._by_row.append((np.full(count, lower), np.full(count, upper)))
        for matrix, columns in terms:
            entries = sparse.coo_matrix(matrix)
            self._entries.append((entries.data, start + entries.row, columns[entries.col]))

    def problem(self) -> Problem:
        """Minimise the microgrids' cost less their revenue. Their own columns come first."""
        cost, lower, upper, integer = map(np.concatenate, zip(*self._by_column, strict=True))
        row_lower, row_upper = map(np.concatenate, zip(*self._by_row, strict=True))
        weights, *places = map(np.concatenate, zip(*self._entries, strict=True))
        return replace(
            self._own.with_columns(cost[len(self._devices) :], 0.0, 0.0),
            matrix=sparse.csc_matrix((weights, places), shape=(len(row_lower), len(cost))),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=integer,
        )

    def add_kkt(self, t: int, rest: Rest, pieces: Sequence[Piece]) -> None:
        """The optimality conditions of min c·x over Ax + Bp = b and l ≤ x ≤ u, with big-Ms."""
        problem, chosen = _with_equalities(rest.problem), rest.exports[self._leaders]
        varies = problem.upper > problem.lower
        varies[chosen] = False
        given = np.where(varies, 0.0, problem.lower)
        given[chosen] = 0.0
        columns = np.flatnonzero(varies)
        matrix, sides = problem.matrix[:, columns], problem.row_lower - problem.matrix @ given
        cost, lower, upper = problem.cost[columns], problem.lower[columns], problem.upper[columns]

        # The pieces hold every dual that can matter, so they give each multiplier's range.
        duals = np.array([piece.duals for piece in pieces])
        reduced = cost - duals @ matrix
        most_low, most_high = reduced.max(axis=0), -reduced.min(axis=0)
        always_low, always_high = most_high < -ROUNDING, most_low < -ROUNDING
        low = np.flatnonzero((most_low > ROUNDING) & np.isfinite(lower))
        high = np.flatnonzero((most_high > ROUNDING) & np.isfinite(upper))
        ranges = np.where(always_high, upper, lower), np.where(always_low, lower, upper)
        spread = SOLVER_TOL * (1 + abs(duals).max(axis=0))
        dual_range = duals.min(axis=0) - spread, duals.max(axis=0) + spread

        most_up, most_down = 1.001 * most_low[low] + 1e-7, 1.001 * most_high[high] + 1e-7

        # Strong duality makes the revenue linear: b·y + l·μl − u·μu − c·x.
        x = self._columns(len(columns), *ranges, rest.money * cost)
        y = self._columns(len(sides), *dual_range, -rest.money * sides)
        push_up = self._columns(len(low), 0.0, most_up, -rest.money * lower[low])
        push_down = self._columns(len(high), 0.0, most_down, rest.money * upper[high])
        revenue = np.r_[-cost, sides, lower[low], -upper[high]]

        # Ax + Bp = b.
        effect = problem.matrix[:, chosen]
        left = sides - effect @ self._given[t]
        self._rows(left, left, (matrix, x), (effect @ self._weights[t], self._devices))

        # Aᵀy + μl − μu = c.
        each = sparse.identity(len(columns), format="csc")
        self._rows(cost, cost, (matrix.T, y), (each[:, low], push_up), (-each[:, high], push_down))

        shares = None
        if pieces[0].corners is not None:
            # This cuts off no solution, and makes the relaxation as tight as one slot allows.
            weights, revenues, shares = self._mix(t, pieces, 0.0, binary=False)
            earning = np.r_[x, y, push_up, push_down]
            self._rows(-np.inf, SOLVER_TOL, (revenue[None], earning), (-revenues[None], weights))

        # A multiplier is 0 unless its switch is on, and then x is at that bound.
        for at, pushes, most, always, bound, sign in (
            (low, push_up, most_up, always_low, lower, 1),
            (high, push_down, most_down, always_high, upper, -1),
        ):
            varying = ~always[at]
            j, one = at[varying], np.eye(varying.sum())
            switches, width = self._columns(len(j), 0.0, 1.0, binary=True), upper[j] - lower[j]
            self._rows(-np.inf, 0.0, (one, pushes[varying]), (-most[varying] * one, switches))
            farthest = width + sign * bound[j]
            self._rows(-np.inf, farthest, (sign * one, x[j]), (width * one, switches))
            if shares is not None:
                # A switch is on in the pieces where its multiplier is clearly positive, and off
                # where that is 0. Each branch then rules out whole pieces.
                multipliers = sign * reduced[:, j].T
                self._rows(0.0, np.inf, (one, switches), (-1 * (multipliers > ACTIVE_TOL), shares))
                self._rows(-np.inf, 0.0, (one, switches), (-1 * (multipliers > ROUNDING), shares))

    def add_choice(
        self, t: int, rest: Rest, pieces: Sequence[Piece], modes: Sequence[Array]
    ) -> None:
        """Choose one piece, and exports within its region. This form needs no M.

        `modes` says for each piece which leaders are connected, with NaN where that is all one.
        """
        *_, chosen = self._mix(t, pieces, rest.money, binary=True)
        for n in np.flatnonzero(~np.isnan(modes[0])):
            connected = self._model.program.columns(self._model.pyomo.members[n].connected)[[t]]
            self._rows(0.0, 0.0, (np.eye(1), connected), (-np.array(modes).T[[n]], chosen))

    def _mix(
        self, t: int, pieces: Sequence[Piece], money: float, binary: bool
    ) -> tuple[Array, Array, Array]:
        """Make the exports a mix of the pieces' vertices, whose revenues are worth `money`.

        Returns the vertices' weights, their revenues, and the pieces' shares of the weights.
        """
        regions = [piece.corners for piece in pieces if piece.corners is not None]
        owners = np.repeat(np.arange(len(regions)), [len(region) for region in regions])
        corners = np.concatenate(regions)[:, self._leaders]
        prices = -np.array([piece.slope[self._leaders] for piece in pieces])
        revenues = (corners * prices[owners]).sum(axis=1)
        weights = self._columns(len(corners), 0.0, 1.0, -money * revenues)
        self._rows(1.0, 1.0, (np.ones((1, len(corners))), weights))
        left = -self._given[t]
        self._rows(left, left, (self._weights[t], self._devices), (-corners.T, weights))
        shares, each = self._columns(len(pieces), 0.0, 1.0, binary=binary), np.eye(len(pieces))
        self._rows(0.0, 0.0, (each[:, owners], weights), (-each, shares))
        return weights, revenues, shares

    def may_tie(self, x: Array, cost: float, limits: Limits) -> bool:
        """Whether the ranking of ties might prefer another plan to an optimum x with this cost.

        It is False only by proof. The ranked problem is split until each part is either dearer
        than x, or has x for its optimum. In the form of `add_choice`, a few warm LPs do that.
        """
        if self._own.integer.any() or self._own.curvature.any():
            return True
        scaled, devices = Scaled(self.problem()), self._devices
        ranked = ties.ranked(scaled.problem, ties.NUDGES[0])
        plan = x[devices] / scaled.columns[devices]
        to_beat = cost / scaled.money + (ranked.cost - scaled.problem.cost)[devices] @ plan
        to_beat += SOLVER_TOL * (1 + abs(to_beat))
        binaries = np.flatnonzero(ranked.integer)
        relaxed = Highs(replace(ranked, integer=ranked.integer & False), limits)
        parts, met = [(ranked.lower[binaries], ranked.upper[binaries])], False
        for _ in range(_MOST_NODES):
            if not parts:
                return not met
            lower, upper = parts.pop()
            relaxed.bound_columns(binaries, lower, upper)
            try:
                found = relaxed.solve()
            except InfeasibleError:
                continue
            except ClearingError:
                break
            if found.objective > to_beat:
                continue
            shares = found.x[binaries]
            doubt = np.minimum(shares, 1 - shares)
            if doubt.max() > ROUNDING:
                split = np.arange(len(binaries)) == doubt.argmax()
                parts += [(lower, upper * ~split), (lower + split, upper)]
            elif not (met := np.allclose(found.x[devices], plan, rtol=0, atol=LIMIT_TOL)):
                break
        return True
