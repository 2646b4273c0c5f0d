"""SCIP, which proves the global optimum of a small nonconvex problem."""

import numpy as np

from markets.basics.series import Array
from markets.solvers.backends import termination
from markets.solvers.backends.interrupts import interruptible
from markets.solvers.backends.limits import Limits
from markets.solvers.numerics.nonconvex import NO_PRODUCTS
from markets.solvers.problem import Problem, Solution

_FINEST_GAP = 1e-5
_LONGEST_SECONDS = 1e20
_STATUS = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "totalnodelimit": "node_limit",
}


def solve(problem: Problem, limits: Limits, start: Array | None = None) -> Solution | None:
    """The best point that SCIP finds, with the bound that it proves, or None if it fails."""
    import pyscipopt as scip

    model = scip.Model()
    model.hideOutput()
    model.setParams(
        {
            "limits/time": min(limits.time_limit, _LONGEST_SECONDS),
            "limits/totalnodes": limits.node_limit,
            "limits/gap": max(limits.gap, _FINEST_GAP),
            "limits/absgap": 1e-7,
            "numerics/feastol": 1e-7,
            "misc/catchctrlc": False,
        }
    )

    def finite(bound: float) -> float | None:
        return float(bound) if np.isfinite(bound) else None

    columns = zip(problem.lower, problem.upper, problem.integer, strict=True)
    x = [
        model.addVar(lb=finite(low), ub=finite(high), vtype="CI"[int(whole)])
        for low, high, whole in columns
    ]
    matrix = problem.matrix.tocsr()
    spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    rows = [
        scip.quicksum(
            w * x[j] for w, j in zip(matrix.data[a:b], matrix.indices[a:b], strict=True) if w
        )
        for a, b in spans
    ]
    terms = zip(problem.cost, problem.curvature, x, strict=True)
    rows.append(scip.quicksum(c * v + q * v * v if q else c * v for c, q, v in terms if c or q))
    for row, left, right, weight in zip(*(problem.products or NO_PRODUCTS), strict=True):
        rows[row] += weight * x[left] * x[right]
    for body, low, high in zip(rows, problem.row_lower, problem.row_upper, strict=False):
        if np.isfinite(low) or np.isfinite(high):
            model.addCons(scip.ExprCons(body, lhs=finite(low), rhs=finite(high)))
    pairs = problem.pairs[(problem.upper[problem.pairs] > 0).all(axis=1)]
    switches = [model.addVar(vtype="B") for _ in pairs]
    for (first, second), switch in zip(pairs, switches, strict=True):
        model.addCons(x[first] <= problem.upper[first] * switch)
        model.addCons(x[second] <= problem.upper[second] * (1 - switch))
    cost = model.addVar(lb=None)
    model.addCons(cost >= rows[-1] + problem.offset)
    model.setObjective(cost)
    if start is not None:
        known = model.createSol()
        values = [*start, *(start[pairs[:, 0]] > start[pairs[:, 1]]), problem.objective(start)]
        for variable, value in zip([*x, *switches, cost], values, strict=True):
            model.setSolVal(known, variable, float(value))
        model.addSol(known)

    def stop() -> None:
        if model.getStage() in (scip.SCIP_STAGE.PRESOLVING, scip.SCIP_STAGE.SOLVING):
            model.interruptSolve()

    interruptible(model.optimizeNogil, stop)
    status = _STATUS.get(model.getStatus())
    if status is None or not model.getNSols():
        return None
    found = np.clip([model.getVal(variable) for variable in x], problem.lower, problem.upper)
    duals, objective = np.zeros(len(problem.row_lower)), problem.objective(found)
    bound, nodes = model.getDualbound(), model.getNTotalNodes()
    return termination.solution("scip", status, found, duals, objective, bound, nodes)
