"""The upper level over all optima of the lower level, by alternating linear problems.

At marginal prices every optimal schedule costs a member the same. Its gain depends on the choice
of optimum only through the prices, and through the rebates that its imports in peak slots allow.
So one problem moves schedules at fixed prices, and another moves prices at fixed schedules.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from markets.basics.errors import ClearingError
from markets.basics.pyomo_types import Block, Expression
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.basics.units import Units
from markets.kit.data.clearing import Clearing, Dispatch
from markets.kit.dispatch.welfare import Pool
from markets.kit.modelling.model import Model
from markets.kit.settlement import billing, peaks
from markets.solvers import Problem, Program, Solution, Solver, measured
from markets.solvers.algorithms.leximin import leximin
from markets.solvers.backends import piqp
from markets.solvers.numerics.duality import dual_steps, primal_steps
from markets.solvers.numerics.scaling import Scaled

_ROUNDS = 8
_Rebates = dict[int, tuple[Any, list[Any]]]
"""By slot, the sum of the rebates, and the most that each member may get."""


def fairest_optimum(
    clearing: Clearing,
    model: Model,
    solution: Solution,
    alone: Array,
    fee: float,
    solver: Solver,
    share: Callable[[Dispatch, Array, Array], Clearing],
) -> Clearing:
    """The clearing whose smallest gains are largest, among those that alternation reaches."""
    horizon, offers = model.horizon, clearing.dispatch.offers
    problem = model.problem(clearing.dispatch.units)
    if solution.bound > -np.inf:
        problem = problem.settled(solution.x)
    scaled, pool = Scaled(problem), Pool(clearing.dispatch.tariffs, horizon, fee)
    for _ in range(_ROUNDS):
        started = clearing
        for move in (_move_schedules, _move_prices):
            try:
                moved = move(_Point(model, clearing, solution, alone, fee), scaled, solver)
            except ClearingError:
                continue
            dispatch = Dispatch(horizon, offers, model.schedules(moved.x, offers))
            other = share(dispatch, pool.price(model, moved, dispatch), alone)
            if not problem.overlapping(moved.x).any() and _fairer(other, clearing, alone):
                clearing, solution = other, moved
        if clearing is started:
            break
    return clearing


def _gains(clearing: Clearing, alone: Array) -> Array:
    return alone - clearing.cost + clearing.paid("side_payment")


def _fairer(other: Clearing, clearing: Clearing, alone: Array) -> bool:
    rise = np.sort(_gains(other, alone)) - np.sort(_gains(clearing, alone))
    money = clearing.dispatch.units.money
    changed = rise[abs(rise) > SOLVER_TOL * money]
    as_cheap = rise.sum() > -SOLVER_TOL * (money + abs(alone).sum())
    return len(changed) > 0 and changed[0] > 0 and as_cheap


class _Point:
    """One optimum, with what both moves need to know of it."""

    def __init__(
        self, model: Model, clearing: Clearing, solution: Solution, alone: Array, fee: float
    ) -> None:
        self.model, self.solution, self.dispatch = model, solution, clearing.dispatch
        horizon, trades = model.horizon, clearing.trades
        self.trading = billing.trading(horizon, fee)
        self.price = clearing.prices["community"]
        self.premium = (self.price + fee - horizon.buy) * self.trading
        self.imports, _ = billing.sides(self.dispatch.surplus_kwh)
        self.grid_import = trades.grid_import.sum(axis=0)
        # The gain before the peak bill, were every import bought at the community's price.
        self.base = _gains(clearing, alone) + clearing.paid("peak")
        self.base -= trades.grid_import @ self.premium
        self.fee = fee


def _define_gains(upper: Block, base: list[Any], rebates: _Rebates, peak_bill: Expression) -> None:
    """Each member's gain is its `base`, plus its rebates, less its share of the peak bill."""
    members = range(len(base))
    upper.peak = pyo.Var(members, bounds=(0, None))
    upper.rebate = pyo.Var(members, list(rebates), bounds=(0, None))
    upper.gain = pyo.Var(members)
    upper.peak_shared = pyo.Constraint(expr=pyo.quicksum(upper.peak.values()) == peak_bill)

    @upper.Constraint(list(rebates))
    def rebate_shared(upper: Block, t: int) -> Expression:
        return pyo.quicksum(upper.rebate[m, t] for m in members) == rebates[t][0]

    @upper.Constraint(members, list(rebates))
    def rebate_within_imports(upper: Block, m: int, t: int) -> Expression:
        return upper.rebate[m, t] <= rebates[t][1][m]

    @upper.Constraint(members)
    def gain_defined(upper: Block, m: int) -> Expression:
        rebate = pyo.quicksum(upper.rebate[m, t] for t in rebates)
        return upper.gain[m] == base[m] + rebate - upper.peak[m]


def _fairest_step(
    upper: Block, lower: Problem, watched: Array, units: Units, solver: Solver
) -> Array:
    """Leximin of the gains, where `upper.step` lies in the problem `lower`."""
    upper.nothing = pyo.Objective(expr=0)
    program = Program(upper)
    problem, size = program.problem(units), len(lower.cost)
    padding = sparse.csc_matrix((len(lower.row_lower), len(problem.cost) - size))
    problem = replace(
        problem,
        matrix=sparse.vstack([problem.matrix, sparse.hstack([lower.matrix, padding])], "csc"),
        row_lower=np.r_[problem.row_lower, lower.row_lower],
        row_upper=np.r_[problem.row_upper, lower.row_upper],
        lower=np.r_[lower.lower, problem.lower[size:]],
        upper=np.r_[lower.upper, problem.upper[size:]],
    )
    scaled, gains = Scaled(problem).problem, program.columns(upper.gain)
    fairest = leximin(scaled, gains, solver)
    # Of the equally fair points, the one nearest to where it set out.
    curvature = np.zeros(len(fairest))
    curvature[watched] = 1.0
    as_fair = replace(scaled.fixing(gains, fairest[gains]), curvature=curvature)
    nearest = piqp.solve(as_fair)
    return (nearest.x if nearest else fairest)[:size]


def _upper_model(start: Array, sizes: Array) -> Block:
    """A model in money, whose `x` lies a scaled `step` from a start."""
    upper = pyo.ConcreteModel()
    upper.step = pyo.Var(range(len(start)))
    measured(upper, kw=1, price=1)
    measured(upper.step)
    terms = zip(start.tolist(), sizes.tolist(), upper.step.values(), strict=True)
    upper.x = [at + size * step for at, size, step in terms]
    return upper


def _move_schedules(point: _Point, scaled: Scaled, solver: Solver) -> Solution:
    model, horizon = point.model, point.model.horizon
    slots = np.flatnonzero(point.premium > SOLVER_TOL * horizon.price).tolist()
    if not slots:
        return point.solution
    steps = primal_steps(scaled.problem, scaled.convert(point.solution))
    upper, start = _upper_model(point.solution.x, scaled.columns), model.program.columns
    columns = {
        offer.name: start(block.imports, copy)
        for offer, (block, copy) in zip(model.offers, model.member_blocks, strict=True)
    }
    rebates = {}
    for t in slots:
        worth = point.premium[t] * horizon.hours
        caps = [
            worth * upper.x[columns[offer.name][t]]
            if offer.name in columns
            else point.premium[t] * point.imports[m, t]
            for m, offer in enumerate(point.dispatch.offers)
        ]
        rebates[t] = worth * upper.x[start(model.pyomo.grid_import)[t]], caps
    devices = np.flatnonzero(~np.isnan(np.asarray(scaled.problem.rest)))
    bill = horizon.peak * (upper.x[start(model.pyomo.peak)[0]] - horizon.peak_paid_kw)
    _define_gains(upper, point.base.tolist(), rebates, bill)
    step = _fairest_step(upper, steps, devices, point.dispatch.units, solver)
    return replace(point.solution, x=scaled.point(point.solution.x / scaled.columns + step))


def _move_prices(point: _Point, scaled: Scaled, solver: Solver) -> Solution:
    model, horizon = point.model, point.model.horizon
    steps = dual_steps(scaled.problem, scaled.convert(point.solution))
    sizes, little = scaled.money / scaled.rows, point.dispatch.dust_kwh
    upper, surplus = _upper_model(point.solution.duals, sizes), point.dispatch.surplus_kwh
    buying = model.program.columns(model.pyomo.buying)
    used = np.minimum(point.imports.sum(axis=0), (surplus + point.imports).sum(axis=0)) > little
    slots = np.flatnonzero(point.trading & used).tolist()
    buyers_pay = {t: upper.x[buying[t]] / horizon.hours for t in slots}
    base = [
        gain + pyo.quicksum(row[t] * (buyers_pay[t] - point.fee - point.price[t]) for t in slots)
        for gain, row in zip(point.base.tolist(), surplus.tolist(), strict=True)
    ]
    # Where nobody trades, imports come from the grid whatever the community's price.
    for t in np.flatnonzero(point.trading & ~used).tolist():
        base = [b + point.premium[t] * point.imports[m, t] for m, b in enumerate(base)]
    rebates = {}
    for t in slots:
        if point.grid_import[t] > point.dispatch.active_kwh:
            premium = buyers_pay[t] - horizon.buy[t]
            caps = [premium * kwh for kwh in point.imports[:, t].tolist()]
            rebates[t] = premium * point.grid_import[t], caps
    _define_gains(upper, base, rebates, peaks.peak_bill(point.dispatch))
    step = _fairest_step(upper, steps, buying, point.dispatch.units, solver)
    return replace(point.solution, duals=point.solution.duals + sizes * step)
