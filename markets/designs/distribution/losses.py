"""The clearing on the exact branch-flow equations, by Ipopt."""

from contextlib import suppress
from dataclasses import replace
from time import monotonic

import numpy as np
import pyomo.core as pyo

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.series import Array
from markets.basics.tolerances import COST_TOL, FEASIBILITY_TOL, SOLVER_TOL
from markets.basics.units import Units
from markets.designs.distribution.network import price_band
from markets.kit.data.clearing import Dispatch
from markets.kit.modelling.model import Model
from markets.solvers import Effort, Problem, Solution, Solver
from markets.solvers.backends import ipopt
from markets.solvers.numerics.nonconvex import linearised, violation
from markets.solvers.numerics.scaling import Scaled

_ITERATIONS = 500
_ROUNDS = 6
_STATIONARY = 1e-5
"""The share of turnover that a step along the tangents may still save at an optimum."""


def _lossless_start(exact: Model, linear: Model, solver: Solver, units: Units) -> Array:
    """The lossless optimum in the exact model's columns. If there is none, limits are waived."""
    problem = linear.problem(units)
    try:
        x = solver.solve(problem).x
    except InfeasibleError:
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for variable in (linear.pyomo.drop, linear.pyomo.flow, linear.pyomo.sold):
            upper[linear.program.span(variable)] *= 2
        for variable in (linear.pyomo.drop, linear.pyomo.flow):
            lower[linear.program.span(variable)] *= 2
        lower[linear.program.span(linear.pyomo.bought)] = 0.0
        x = solver.solve(replace(problem, lower=lower, upper=upper)).x
    start = np.zeros(len(exact.problem(units).cost))
    for variable in linear.pyomo.component_objects(pyo.Var):
        same = exact.pyomo.find_component(variable.name)
        start[exact.program.span(same)] = x[linear.program.span(variable)]
    pyomo, span = exact.pyomo, exact.program.span
    start[span(pyomo.drop)] *= 2
    start[span(pyomo.current)] = start[span(pyomo.flow)] ** 2 + start[span(pyomo.flow_kvar)] ** 2
    return start


def _local_optimum(problem: Problem, start: Array, deadline: float) -> Solution | None:
    """Of a scaled problem, whatever its exclusive pairs do."""
    found = ipopt.solve(problem, start, _ITERATIONS, deadline, precise=True)
    if monotonic() > deadline:
        raise ClearingError("Ipopt reached solver.time_limit before the feeder was cleared")
    unpaired = replace(problem, pairs=problem.pairs[:0])
    feasible = found and violation(unpaired, found.x) < FEASIBILITY_TOL
    return found if feasible else None


def _one_way(problem: Problem, found: Solution, deadline: float) -> tuple[Problem, Solution | None]:
    """Close the smaller flow of each pair that runs both ways, until none does."""
    for last in np.arange(_ROUNDS) == _ROUNDS - 1:
        overlapping = problem.overlapping(found.x)
        if not overlapping.any():
            break
        problem = problem.one_way(problem.pairs if last else problem.pairs[overlapping], found.x)
        if not (again := _local_optimum(problem, found.x, deadline)):
            return problem, None
        found = again
    return problem, found


def solve(exact: Model, linear: Model, solver: Solver, units: Units) -> Solution | None:
    """An optimum with its prices, or None. Binaries are those of the lossless optimum."""
    deadline, problem = monotonic() + solver.time_limit, exact.problem(units)
    try:
        start = _lossless_start(exact, linear, solver, units)
    except InfeasibleError:
        return None
    sizes, currents = problem.column_units.copy(), exact.program.span(exact.pyomo.current)
    sizes[currents] += start[currents]  # A trunk's is far larger than one member's.
    scaled = Scaled(replace(problem, units=sizes))
    start /= scaled.columns
    whole = scaled.problem.integer
    problem = scaled.problem.fixing(whole, np.round(start[whole]))
    if not (relaxed := _local_optimum(problem, start, deadline)):
        return None
    closed, found = _one_way(problem, relaxed, deadline)
    if not found:
        return None
    turnover = 1 + abs(problem.cost) @ abs(found.x)
    pairs_were_free = found.objective <= relaxed.objective + COST_TOL * turnover
    priced = problem if pairs_were_free else closed

    # The multipliers are the duals of the tangent LP, in which the rule for ties can choose.
    x, original = scaled.point(found.x), scaled.original
    lower, upper = scaled.columns * np.array([priced.lower, priced.upper])
    tangent = linearised(replace(original, lower=lower, upper=upper, integer=priced.integer), x)
    with suppress(InfeasibleError):
        step = solver.solve(replace(tangent, pairs=tangent.pairs[:0]), price_band(exact))
        if original.objective(x) - step.objective <= _STATIONARY * turnover * scaled.money:
            # If no current is wished higher, this is also the optimum of the convex relaxation.
            rows = exact.program.span(exact.pyomo.apparent_power)
            convex = (step.duals[rows] * scaled.rows[rows] > -SOLVER_TOL * scaled.money).all()
            proven = convex and pairs_were_free and not whole.any()
            status, gap = ("optimal", 0.0) if proven else ("local_optimum", np.nan)
            effort = Effort("ipopt", status, gap, relaxed.effort.iterations)
            return Solution(x, step.duals, original.objective(x), effort)
    raise ClearingError("Ipopt stopped short of an optimum. Try losses: false.")


def lost_kw(model: Model, solution: Solution, dispatch: Dispatch) -> Array:
    """By slot, what the utility supplies beyond what members and outsiders take."""
    supplied = model.value(solution, model.pyomo.bought) - model.value(solution, model.pyomo.sold)
    return supplied + (dispatch.net_kw - dispatch.standing_kw).sum(axis=0)
