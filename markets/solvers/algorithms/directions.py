"""Local search for the directions of exclusive pairs, where they are too many to branch on.

Each round proposes directions, and a convex solve judges them. `improved` proposes from reduced
costs, and so suits any problem. A caller that knows more of its own gives a `LocalSearch` better
proposals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from markets.basics.errors import ClearingError
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.solvers.numerics.duality import reduced_costs
from markets.solvers.problem import Problem, Solution, relative_gap

_ROUNDS = 3
_LEAST_PROGRESS = 0.02
"""After a round that saves less than this share of the gap, the next saves next to nothing."""


@dataclass
class LocalSearch:
    """The best directions so far."""

    convex: Callable[[Problem], Solution]
    """Solves a problem whose directions are settled."""
    settled: Problem
    """The problem with the best directions."""
    best: Solution
    """Its optimum."""
    iterations: int = 0
    """The solver's work on all proposals."""

    def accepts(self, proposed: Problem, least_saving: float) -> bool:
        """Solve a proposal, and keep it if it saves more than `least_saving`."""
        try:
            found = self.convex(proposed)
        except ClearingError:  # What has been found so far is still good.
            return False
        self.iterations += found.effort.iterations
        if better := found.objective < self.best.objective - least_saving:
            self.settled, self.best = proposed, found
        return better


def hull(problem: Problem, balances: Array, first: Array, second: Array) -> Problem:
    """The problem with rows that hold wherever only one flow of each of these pairs runs.

    The two flows share their time. And each pair has a balance: `first` − `second` is a constant,
    plus sources, less sinks, each counted from its lower bound. A flow against that constant must
    be fed by its own side, which also covers the constant for as long as the flow runs.
    """
    own, rows = np.arange(len(balances)), problem.matrix.tocsr()[balances]
    sign = np.asarray(rows[own, first]).ravel()
    inside = np.ones(len(problem.cost))
    inside[first] = inside[second] = 0
    sources = sparse.diags(-sign) @ rows @ sparse.diags(inside)
    sources.eliminate_zeros()
    constant = sign * problem.row_lower[balances] + sources @ problem.lower
    known = np.isfinite(constant)
    against = np.where(constant > 0, second, first)[known]
    feeding = (sparse.diags(np.where(constant > 0, -1.0, 1.0)) @ sources)[known].maximum(0)
    weights = 1 + abs(constant[known]) / problem.upper[against]
    flows = sparse.csr_matrix((weights, (own[: len(against)], against)), feeding.shape)
    shared = problem.with_rows([(flow, 1 / problem.upper[flow]) for flow in (second, first)], 1.0)
    return shared.with_inequalities(flows - feeding, -(feeding @ problem.lower))


def in_turns(shares: Array, marked: Array) -> Array:
    """The `marked` shares as 0 or 1, with the sums along each row and in each column nearly kept.

    In each column, the rows that are furthest behind their shares get the ones.
    """
    ones = np.zeros_like(marked)
    # The golden ratio gives equal rows unequal starts, so that no rounding error orders them.
    behind = (np.arange(len(shares)) * (5**0.5 - 1) / 2 % 1 - 0.45) / 10
    for column in range(shares.shape[1]):
        rows = np.flatnonzero(marked[:, column])
        behind[rows] += shares[rows, column]
        chosen = rows[np.argsort(-behind[rows])[: max(round(behind[rows].sum()), 0)]]
        ones[chosen, column] = True
        behind[chosen] -= 1
    return ones


def local_optimum(found: Solution, bound: float, iterations: int = 0) -> Solution:
    """A solution with its gap to a lower bound, and with the further work that it took."""
    gap, slack = relative_gap(found.objective, bound), found.objective - bound
    effort = replace(found.effort, status="local_optimum", gap=gap, slack=slack)
    effort = replace(effort, iterations=effort.iterations + iterations)
    return replace(found, effort=effort, bound=bound)


def improved(
    problem: Problem, relaxed: Solution, rounded: Solution, convex: Callable[[Problem], Solution]
) -> tuple[Problem, Solution]:
    """Turn round the idle pairs whose closed flow would pay, for as long as that helps.

    `relaxed` is the optimum of the scaled `problem` if pairs may overlap, and `rounded` that with
    its directions. Returns the problem with better ones, and its optimum with the gap to `relaxed`.
    """
    search = LocalSearch(convex, problem.settled(relaxed.x), rounded)
    for _ in range(_ROUNDS):
        settled, last = search.settled, search.best
        idle = problem.pairs[last.x[problem.pairs].max(axis=1) < SOLVER_TOL]
        would_pay = (reduced_costs(settled, last) < -SOLVER_TOL) & (settled.upper < problem.upper)
        turned, upper = idle[would_pay[idle].any(axis=1)], settled.upper.copy()
        upper[turned] = np.where(would_pay[turned], problem.upper[turned], 0.0)
        least_saving = SOLVER_TOL * (1 + abs(last.objective))
        if not (len(turned) and search.accepts(replace(settled, upper=upper), least_saving)):
            break
        cost = search.best.objective
        if last.objective - cost < _LEAST_PROGRESS * (cost - relaxed.objective):
            break
    best = replace(search.best, effort=rounded.effort)
    return search.settled, local_optimum(best, relaxed.objective)
