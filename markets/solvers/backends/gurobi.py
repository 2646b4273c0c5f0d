"""Gurobi, which gets the compiled arrays through gurobipy."""

from functools import cache, partial

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from markets.basics.errors import InfeasibleError
from markets.basics.series import Array
from markets.solvers.backends import interrupts, termination
from markets.solvers.backends.limits import Limits
from markets.solvers.problem import Problem, Solution

_TOLERANCES = {
    "FeasibilityTol": 1e-9,
    "OptimalityTol": 1e-9,
    "IntFeasTol": 1e-9,
    "BarConvTol": 1e-12,
    "MIPGapAbs": 1e-9,
}
_STATUS = {
    GRB.OPTIMAL: "optimal",
    GRB.TIME_LIMIT: "time_limit",
    GRB.NODE_LIMIT: "node_limit",
    GRB.UNBOUNDED: "unbounded",
    GRB.NUMERIC: "numerical trouble",
    GRB.SUBOPTIMAL: "numerical trouble",
}
_DUAL_SIMPLEX = 1


@cache
def _environment() -> gurobipy.Env:
    """One for the process, since each takes out a licence."""
    return gurobipy.Env(params={"OutputFlag": 0})


def is_licensed() -> bool:
    """Whether a licence is found, of whatever size."""
    try:
        _environment()
    except gurobipy.GurobiError:
        return False
    return True


def _sides(problem: Problem) -> tuple[Array, Array, Array]:
    """The row, sense and bound of each constraint. A ranged row makes two, and a free row none."""
    lower, upper = problem.row_lower, problem.row_upper
    equal = np.flatnonzero(lower == upper)
    floored = np.flatnonzero(np.isfinite(lower) & (lower != upper))
    capped = np.flatnonzero(np.isfinite(upper) & (lower != upper))
    senses = np.repeat(["=", ">", "<"], [len(equal), len(floored), len(capped)])
    return np.r_[equal, floored, capped], senses, np.r_[lower[equal], lower[floored], upper[capped]]


def _optimise(model: gurobipy.Model, brake: interrupts.Brake) -> None:
    with brake.acting_on(model.terminate):
        model.optimize()
    if model.Status == GRB.INTERRUPTED and not brake.pulled:
        interrupts.pass_on()
        _optimise(model, brake)


def _solve(problem: Problem, limits: Limits, brake: interrupts.Brake) -> Solution:
    mixed = bool(problem.integer.any())
    model = gurobipy.Model(env=_environment())
    stops = {"TimeLimit": limits.time_limit, "NodeLimit": limits.node_limit, "MIPGap": limits.gap}
    for name, value in (_TOLERANCES | stops).items():
        model.setParam(name, value)
    kinds = np.where(problem.integer, GRB.INTEGER, GRB.CONTINUOUS)
    columns = model.addMVar(len(kinds), lb=problem.lower, ub=problem.upper, vtype=kinds)
    rows, senses, bounds = _sides(problem)
    constraints = model.addMConstr(problem.matrix.tocsr()[rows], columns, senses, bounds)
    squares = sparse.diags(problem.curvature, format="csr") if problem.curvature.any() else None
    model.setMObjective(squares, problem.cost, float(problem.offset), sense=GRB.MINIMIZE)

    _optimise(model, brake)
    if not mixed and model.Status in (GRB.SUBOPTIMAL, GRB.NUMERIC):
        model.setParam("Method", _DUAL_SIMPLEX)  # The barrier method fell short of the tolerance.
        _optimise(model, brake)
    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
        raise InfeasibleError("no schedule keeps all the limits")
    status = _STATUS.get(model.Status, f"status {model.Status}")
    usable = status == "optimal" or (mixed and status in termination.LIMITS)
    if not usable or not model.SolCount:
        raise termination.no_result("Gurobi", status)

    x = np.clip(columns.X, problem.lower, problem.upper)
    objective = problem.objective(x)
    duals = np.zeros(len(problem.row_lower))
    if not mixed and len(rows):
        np.add.at(duals, rows, constraints.Pi)
    bound = getattr(model, "ObjBound", -np.inf) if mixed else objective
    iterations = int(model.IterCount + model.BarIterCount)
    return termination.solution("gurobi", status, x, duals, objective, bound, iterations)


def solve(problem: Problem, limits: Limits) -> Solution:
    """The optimum, or the best point at a limit."""
    try:
        return interrupts.whole(partial(_solve, problem, limits))
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise termination.too_large("Gurobi", *problem.matrix.shape) from None
        raise termination.no_result("Gurobi", str(error)) from error
