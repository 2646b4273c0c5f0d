"""CPLEX, which gets the compiled arrays through its own Python interface."""

import os
from dataclasses import replace
from itertools import pairwise
from unittest.mock import patch

import numpy as np

from markets.basics.errors import InfeasibleError
from markets.basics.series import Array
from markets.basics.tolerances import LIMIT_TOL
from markets.solvers.backends import interrupts, termination
from markets.solvers.backends.limits import Limits
from markets.solvers.numerics.nonconvex import violation
from markets.solvers.problem import Problem, Solution

# Otherwise CPLEX catches Ctrl-C itself, and forgets it if the solve was about to end.
with patch.dict(os.environ, CPLEX_PY_DISABLE_SIGHANDLER="1"):
    import cplex

_STATUS = {
    "optimal": "optimal",
    "MIP_optimal": "optimal",
    "optimal_tolerance": "optimal",
    "abort_time_limit": "time_limit",
    "MIP_time_limit_feasible": "time_limit",
    "MIP_time_limit_infeasible": "time_limit",
    "node_limit_feasible": "node_limit",
    "node_limit_infeasible": "node_limit",
}
_INFEASIBLE = (
    "infeasible",
    "infeasible_or_unbounded",
    "MIP_infeasible",
    "MIP_infeasible_or_unbounded",
)
_INTERRUPTED = ("abort_user", "MIP_abort_feasible", "MIP_abort_infeasible")
_NEARLY_FEASIBLE = ("optimal_infeasible", "MIP_optimal_infeasible")
"""Optimal for CPLEX's scaled copy of the problem, but beyond the tolerance for the original."""
_SIZE_LIMIT_EXCEEDED = 1016
_LONGEST_SECONDS = 1e75


def is_licensed() -> bool:
    """Whether a licence is found, of whatever size."""
    try:
        cplex.Cplex().end()
    except cplex.exceptions.CplexError:
        return False
    return True


def _silent_model(limits: Limits) -> cplex.Cplex:
    model = cplex.Cplex()
    model.set_log_stream(None)
    model.set_results_stream(None)
    model.set_warning_stream(None)
    model.set_error_stream(None)
    parameters = model.parameters
    parameters.timelimit.set(min(limits.time_limit, _LONGEST_SECONDS))
    parameters.mip.limits.nodes.set(limits.node_limit)
    parameters.mip.tolerances.mipgap.set(min(limits.gap, 1.0))
    parameters.mip.tolerances.absmipgap.set(1e-9)
    parameters.mip.tolerances.integrality.set(1e-9)
    parameters.simplex.tolerances.feasibility.set(1e-9)
    parameters.simplex.tolerances.optimality.set(1e-9)
    parameters.barrier.convergetol.set(1e-12)
    return model


def _add_columns(model: cplex.Cplex, problem: Problem) -> None:
    # Any types at all, even if all are continuous, would make it a problem without duals.
    types = "".join(np.where(problem.integer, "I", "C")) if problem.integer.any() else ""
    model.variables.add(
        obj=problem.cost.tolist(),
        lb=np.maximum(problem.lower, -cplex.infinity).tolist(),
        ub=np.minimum(problem.upper, cplex.infinity).tolist(),
        types=types,
    )
    model.objective.set_offset(float(problem.offset))
    if problem.curvature.any():
        model.objective.set_quadratic((2.0 * problem.curvature).tolist())


def _add_rows(model: cplex.Cplex, problem: Problem) -> Array:
    """Add the rows that have a bound, and say which they are."""
    rows = np.flatnonzero(np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    lower, upper = problem.row_lower[rows], problem.row_upper[rows]
    senses = np.select([lower == upper, np.isinf(lower), np.isinf(upper)], ["E", "L", "G"], "R")
    matrix = problem.matrix.tocsr()[rows].astype(float)
    matrix.sum_duplicates()
    terms = [
        cplex.SparsePair(matrix.indices[first:end].tolist(), matrix.data[first:end].tolist())
        for first, end in pairwise(matrix.indptr)
    ]
    model.linear_constraints.add(
        lin_expr=terms,
        senses="".join(senses),
        rhs=np.where(senses == "L", upper, lower).tolist(),
        range_values=np.where(senses == "R", upper - lower, 0.0).tolist(),
    )
    return rows


def _optimise(model: cplex.Cplex, aborter: cplex.Aborter) -> str:
    """The name of the status with which CPLEX ends."""
    model.solve()
    ending = model.solution.status[model.solution.get_status()]
    if ending in _INTERRUPTED and not aborter.is_aborted():
        interrupts.pass_on()  # CPLEX was imported before, and has kept its own handler.
        return _optimise(model, aborter)
    return ending


def _solve(model: cplex.Cplex, problem: Problem) -> Solution:
    mixed, aborter = bool(problem.integer.any()), model.get_aborter()
    _add_columns(model, problem)
    rows = _add_rows(model, problem)

    ending = _optimise(model, aborter)
    if not mixed and ending == "num_best":  # The barrier method fell short of the tolerance.
        model.parameters.qpmethod.set(model.parameters.qpmethod.values.dual)
        ending = _optimise(model, aborter)
    if ending in _INFEASIBLE:
        raise InfeasibleError("no schedule keeps all the limits")
    found = model.solution
    status = _STATUS.get(ending, ending.replace("_", " "))
    stopped = mixed and status in termination.LIMITS and found.is_primal_feasible()
    if not (status == "optimal" or stopped or ending in _NEARLY_FEASIBLE):
        raise termination.no_result("CPLEX", status)

    x = np.clip(found.get_values(), problem.lower, problem.upper)
    if ending in _NEARLY_FEASIBLE:
        if violation(replace(problem, pairs=problem.pairs[:0]), x) > LIMIT_TOL:
            raise termination.no_result("CPLEX", "numerical trouble")
        status = "optimal"
    objective = problem.objective(x)
    duals = np.zeros(len(problem.row_lower))
    if not mixed and len(rows):
        duals[rows] = found.get_dual_values()
    bound = found.MIP.get_best_objective() if mixed else objective
    iterations = found.progress.get_num_iterations()
    return termination.solution("cplex", status, x, duals, objective, bound, iterations)


def solve(problem: Problem, limits: Limits) -> Solution:
    """The optimum, or the best point at a limit."""

    def work(brake: interrupts.Brake) -> Solution:
        with _silent_model(limits) as model, cplex.Aborter() as aborter:
            model.use_aborter(aborter)
            with brake.acting_on(aborter.abort):
                return _solve(model, problem)

    try:
        return interrupts.whole(work)
    except cplex.exceptions.CplexError as error:
        if _SIZE_LIMIT_EXCEEDED in error.args:
            raise termination.too_large("CPLEX", *problem.matrix.shape) from None
        raise termination.no_result("CPLEX", str(error).strip()) from error
