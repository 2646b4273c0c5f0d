"""Long solves, which the tests of Ctrl-C run as `python -m`, with the name of a solver."""

import sys
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from markets.solvers.backends import highs, ipopt, plugin, scip
from markets.solvers.backends.limits import Limits
from markets.solvers.backends.osqp import Repeated
from tests.markets.solvers.problems import hyperbola, large, market_split, problem

ENDLESS = Limits(node_limit=2**31 - 1, time_limit=3600)
SMALL = problem([1, 2], [[1, 1]], 3, 5)


def for_ever(solve):
    def again_and_again():
        while True:
            solve()

    return again_and_again


def nonconvex(hidden=None):
    if hidden:
        sys.modules[hidden] = None
    ipopt.solve(hyperbola(), np.ones(2), 1, np.inf)
    return for_ever(partial(ipopt.solve, large(1000, -1.0), np.zeros(1000), 10**6, np.inf))


def named(name, task):
    plugin.solve(name, SMALL, ENDLESS)
    return partial(plugin.solve, name, task, ENDLESS)


def imported_before(name, task):
    import_module(name)
    return named(name, task)


def repeated(task):
    solver = Repeated(task, task, np.arange(len(task.cost)))
    flat = np.zeros(len(task.cost))
    return for_ever(lambda: [solver.solve(added, flat) for added in (flat, -2 * task.cost)])


def proof(task):
    scip.solve(SMALL, ENDLESS)
    return partial(scip.solve, task, ENDLESS)


SPLIT, _ = market_split(rows=8, items=70)
SOLVES = {
    "highs-milp": lambda: named("highs", SPLIT),
    "highs-lp": lambda: named("highs", large(30_000)),
    "highs-qp": lambda: named("highs", large(3000, 1.0)),
    "highs-many": lambda: for_ever(named("highs", SMALL)),
    "scip": lambda: proof(SPLIT),
    "ipopt": nonconvex,
    "casadi": lambda: nonconvex(hidden="cyipopt"),
    "osqp": lambda: repeated(large(1000, 1e-3)),
    "osqp-many": lambda: repeated(replace(SMALL, curvature=np.ones(2))),
    "gurobi": lambda: named("gurobi", SPLIT),
    "gurobi-many": lambda: for_ever(named("gurobi", SMALL)),
    "cplex": lambda: named("cplex", SPLIT),
    "cplex-many": lambda: for_ever(named("cplex", SMALL)),
    "cplex-imported": lambda: imported_before("cplex", SPLIT),
}

if __name__ == "__main__":
    solve = SOLVES[sys.argv[1]]()
    try:
        print("solving", flush=True)
        solve()
    except KeyboardInterrupt:
        print("stopped", highs.solve(replace(SMALL, integer=np.ones(2, bool)), ENDLESS).objective)
