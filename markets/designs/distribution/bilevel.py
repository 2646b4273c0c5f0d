"""The market's answer in one slot, as constraints on the microgrids' own problem.

Each form gives its block `revenue`: what the strategic microgrids earn for `exports`. Both are
scaled, as the market's problem is.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from markets.basics.pyomo_types import Block, Expression
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING, SOLVER_TOL
from markets.designs.distribution.pieces import Piece, Rest
from markets.solvers import Problem


def _dot(weights: Array, variables: Sequence[Expression]) -> Expression:
    return pyo.quicksum(w * v for w, v in zip(weights.tolist(), variables, strict=True) if w)


def _rows(matrix: Any, variables: Any) -> list[Any]:
    rows = sparse.csr_matrix(matrix)
    spans = zip(rows.indptr[:-1], rows.indptr[1:], strict=True)
    return [
        _dot(rows.data[a:b], [variables[j] for j in rows.indices[a:b].tolist()]) for a, b in spans
    ]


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


def define_kkt(
    block: Block, rest: Rest, leaders: Array, pieces: Sequence[Piece], exports: Sequence[Expression]
) -> None:
    """The optimality conditions of min c·x over Ax + Bp = b and l ≤ x ≤ u, with big-M switches."""
    problem, chosen = _with_equalities(rest.problem), rest.exports[leaders]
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
    low = np.flatnonzero((most_low > ROUNDING) & np.isfinite(lower)).tolist()
    high = np.flatnonzero((most_high > ROUNDING) & np.isfinite(upper)).tolist()
    ranges = np.where(always_high, upper, lower), np.where(always_low, lower, upper)
    spread = SOLVER_TOL * (1 + abs(duals).max(axis=0))
    dual_range = duals.min(axis=0) - spread, duals.max(axis=0) + spread

    block.x = pyo.Var(range(len(columns)), bounds=lambda _, j: (ranges[0][j], ranges[1][j]))
    block.y = pyo.Var(range(len(sides)), bounds=lambda _, i: (dual_range[0][i], dual_range[1][i]))
    block.push_up = pyo.Var(low, bounds=lambda _, j: (0, 1.001 * most_low[j] + 1e-7))
    block.push_down = pyo.Var(high, bounds=lambda _, j: (0, 1.001 * most_high[j] + 1e-7))
    block.at_lower = pyo.Var([j for j in low if not always_low[j]], domain=pyo.Binary)
    block.at_upper = pyo.Var([j for j in high if not always_high[j]], domain=pyo.Binary)
    balances = _rows(
        sparse.hstack([matrix, problem.matrix[:, chosen]]), [*block.x.values(), *exports]
    )
    worths = _rows(matrix.T, block.y)

    @block.Constraint(range(len(sides)))
    def feasibility(block: Block, i: int) -> Expression:
        return pyo.Constraint.Skip if pyo.is_constant(balances[i]) else balances[i] == sides[i]

    @block.Constraint(range(len(columns)))
    def stationarity(block: Block, j: int) -> Expression:
        """c − Aᵀy − μl + μu = 0."""
        pushes = [block.push_up[j] if j in low else 0, -block.push_down[j] if j in high else 0]
        body = worths[j] + sum(pushes)
        return pyo.Constraint.Skip if pyo.is_constant(body) else body == cost[j]

    block.complementarity = pyo.ConstraintList()
    for switches, pushes, bound, sign in (
        (block.at_lower, block.push_up, lower, 1),
        (block.at_upper, block.push_down, upper, -1),
    ):
        for j, switch in switches.items():
            block.complementarity.add(pushes[j] <= pushes[j].ub * switch)
            distance = sign * (block.x[j] - bound[j])
            block.complementarity.add(distance <= (upper[j] - lower[j]) * (1 - switch))

    # Strong duality makes the product of prices and exports linear.
    block.revenue = (
        _dot(sides, block.y.values())
        + _dot(lower[low], block.push_up.values())
        - _dot(upper[high], block.push_down.values())
        - _dot(cost, block.x.values())
    )
    if pieces[0].corners is not None:
        # This cuts off no solution, and makes the relaxation as tight as one slot allows.
        block.envelope = pyo.Constraint(
            expr=block.revenue <= _mix(block, leaders, pieces, exports) + SOLVER_TOL
        )


def _mix(
    block: Block, leaders: Array, pieces: Sequence[Piece], exports: Sequence[Expression]
) -> Expression:
    """Make the exports a mix of the pieces' vertices, and return the same mix of their revenues."""
    regions = [piece.corners[:, leaders] for piece in pieces if piece.corners is not None]
    revenues = [
        -region @ piece.slope[leaders] for region, piece in zip(regions, pieces, strict=True)
    ]
    corners = np.concatenate(regions)
    block.weight = pyo.Var(range(len(corners)), bounds=(0, 1))
    weights, ends = list(block.weight.values()), np.cumsum([len(region) for region in regions])
    block.of_piece = [
        weights[end - len(region) : end] for region, end in zip(regions, ends, strict=True)
    ]
    block.whole = pyo.Constraint(expr=pyo.quicksum(weights) == 1)
    block.mixed = pyo.Constraint(
        range(len(exports)), rule=lambda _, n: exports[n] - _dot(corners[:, n], weights) == 0
    )
    return _dot(np.concatenate(revenues), weights)


def define_choice(
    block: Block, leaders: Array, pieces: Sequence[Piece], exports: Sequence[Expression]
) -> None:
    """Choose one piece, and exports within its region. This form needs no M."""
    block.revenue = _mix(block, leaders, pieces, exports)
    block.chosen = pyo.Var(range(len(pieces)), domain=pyo.Binary)
    block.within = pyo.Constraint(
        range(len(pieces)), rule=lambda b, k: pyo.quicksum(b.of_piece[k]) - b.chosen[k] == 0
    )
