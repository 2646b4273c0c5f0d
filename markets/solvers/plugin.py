"""Any solver that Pyomo has a plug-in for, such as Gurobi or CPLEX."""

import logging

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from markets.errors import ClearingError, InfeasibleError
from markets.solvers.limits import Limits
from markets.solvers.problem import Effort, Problem, Solution, relative_gap

_PLUGINS = {"gurobi": "gurobi_direct", "cplex": "cplex_direct", "highs": "highs"}
_OPTIONS = {
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "highs": ("time_limit", "mip_rel_gap"),
}


def is_available(name: str) -> bool:
    logging.getLogger("pyomo.opt").setLevel(logging.ERROR)
    return bool(pyo.SolverFactory(_PLUGINS[name]).available(exception_flag=False))


def _as_model(problem: Problem) -> pyo.ConcreteModel:
    """The compiled problem, which may have gained binaries and cuts, as a flat Pyomo model."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(problem.cost)),
        bounds=lambda _, i: (problem.lower[i], problem.upper[i]),
        domain=lambda _, i: pyo.Integers if problem.integer[i] else pyo.Reals,
    )
    rows = problem.matrix.tocsr()

    @model.Constraint(range(rows.shape[0]))
    def row(model: pyo.ConcreteModel, i: int) -> object:
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        terms = zip(rows.data[span].tolist(), rows.indices[span].tolist(), strict=True)
        body = pyo.quicksum(weight * model.x[j] for weight, j in terms)
        return float(problem.row_lower[i]), body, float(problem.row_upper[i])

    linear = pyo.quicksum(c * model.x[i] for i, c in enumerate(problem.cost.tolist()))
    squares = pyo.quicksum(q * model.x[i] ** 2 for i, q in enumerate(problem.curvature) if q)
    model.cost = pyo.Objective(expr=problem.offset + linear + squares)
    if not problem.integer.any():
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def solve(name: str, problem: Problem, limits: Limits) -> Solution:
    model = _as_model(problem)
    options = dict(zip(_OPTIONS[name], (limits.time_limit, limits.gap), strict=True))
    results = pyo.SolverFactory(_PLUGINS[name]).solve(model, load_solutions=False, options=options)
    ending = results.solver.termination_condition
    if ending in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded):
        raise InfeasibleError("no schedule keeps all the limits")
    stopped = ending == TerminationCondition.maxTimeLimit and problem.integer.any()
    if not (ending == TerminationCondition.optimal or stopped) or not len(results.solution):
        raise ClearingError(f"{name} stopped without a result ({ending})")
    model.solutions.load_from(results)
    x = np.clip([v.value or 0.0 for v in model.x.values()], problem.lower, problem.upper)
    duals = np.array([getattr(model, "dual", {}).get(row, 0.0) for row in model.row.values()])
    objective = problem.objective(x)
    bound = float(results.problem.lower_bound) if stopped else objective
    effort = Effort(name, "time_limit" if stopped else "optimal", relative_gap(objective, bound))
    return Solution(x, duals, objective, effort, bound)
