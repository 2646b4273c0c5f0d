"""A search over the binaries, with Ipopt solving the model for each choice of them.

A choice starts with a commitment of the CHPs. A linear model at fixed prices then says which homes
buy or sell and which stores fill or empty, and Ipopt moves everything else. Flips of one choice
after another follow. A small one also gets several starts, and seeded random changes to its best.

Effort never steers a search. It only says where the search is cut off, and how many further starts
a large one gets. So a higher effort finds every point that a lower one does.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

import numpy as np

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.randomness import draws
from markets.basics.series import Array
from markets.basics.tolerances import ACTIVE_TOL, FEASIBILITY_TOL, ROUNDING, SOLVER_TOL
from markets.designs.supply_demand.commitment import Commitment
from markets.designs.supply_demand.layout import Layout
from markets.kit.modelling.model import Model
from markets.solvers import Problem, Solver
from markets.solvers.backends import ipopt
from markets.solvers.numerics.nonconvex import linearised, presolved, violation

_WORK = 2.4e6
"""Ipopt iterations times columns, at an effort of 1."""
_SMALL = 1200
"""The most columns for which Ipopt is given squares, and HiGHS the homes' binaries."""
_HUGE = 6000
"""Beyond so many columns, at an effort of 1, one flip is too small to matter to the total."""
_REWEIGHTINGS = 6


@dataclass(frozen=True)
class Point:
    """A feasible point, and the problem with fixed binaries in which Ipopt found it."""

    x: Array
    value: float
    """The objective, which is to be maximised."""
    weights: Array
    """The objective's slope in each home's benefit."""
    worth: Array
    """The same, plus what it costs the others that the home must not lose."""
    settled: Problem
    aimed: Problem
    duals: Array


class _Exhausted(Exception):
    """The work or the time is used up."""


class Search:
    """The local search of one day's model, for an `objective`. `effort` scales its work."""

    def __init__(self, model: Model, objective: str, solver: Solver, effort: float) -> None:
        self._objective = objective
        # A heuristic follows its linear steps wherever they lead, so they come from one solver.
        self._solver = solver.replace(name="auto", node_limit=200, gap=1e-4, tight=True)
        self._at = Layout(model)
        self.scaled = self._at.scaled
        self.problem = problem = self._at.problem
        self._size = int((problem.upper > problem.lower).sum())
        self._small = self._size <= _SMALL
        self._work, self._deadline = effort * _WORK, monotonic() + solver.time_limit
        self._work *= 2 if self._small else 1
        self._flips = objective != "total_benefit" or self._size <= max(effort * _HUGE, _SMALL)
        self._patience = 60 * effort
        self._further_starts = 0.0 if self._small else effort - 1
        self._tried: dict[bytes, int] = {}
        """The problems that Ipopt was given, each with the number of the start that came to it."""
        self._joined: set[int] = set()
        """The starts on whose path the present one has come."""
        self._ends: list[float] = []
        """By start, the value at which its rounds ended, or NaN if it found no point."""
        self.points: list[Point] = []
        self.iterations = 0

    @property
    def timed_out(self) -> bool:
        return monotonic() >= self._deadline

    def spread(self) -> tuple[int, float]:
        """How many starts ended, and by what share of the best the worst fell short of it."""
        ends = [max(end, 0.0) for end in self._ends if not np.isnan(end)]
        if len(ends) < 2:
            return len(ends), np.nan
        return len(ends), 1 - min(ends) / max(ends) if max(ends) > ACTIVE_TOL else 0.0

    def _stop_if_exhausted(self) -> None:
        if self.timed_out or (self._work <= 0 and (self.points or self._work < -_WORK)):
            raise _Exhausted

    def run(self) -> None:
        """Fill `points`, best first."""
        nothing = np.zeros_like(self.problem.cost)
        closed = np.concatenate([self._at.trades, self._at.roots.ravel()])
        alone = self._at.linear(self._at.committed(nothing, [])).fixing(closed, 0.0)
        alone.lower[self._at.benefit] = -np.inf
        with suppress(ClearingError):
            x = self._directions(self._at.weighted(alone, np.ones(len(self._at.benefit))))
            with suppress(_Exhausted):
                self._search(x)
            number = 0
            while number < self._further_starts and not self.timed_out:
                with suppress(_Exhausted):
                    self._start_afresh(x, number)
                number += 1
        if self._small and self.points and self._objective != "total_benefit":
            # The first round aims at a weighted sum, and the least effort may allow no other.
            self._tried.clear()
            self.polish(self.points[0].settled, self.points[0].x)
        self.points.sort(key=lambda point: -point.value)

    def _search(self, alone: Array) -> None:
        even = np.ones(len(self._at.benefit))
        ends = [self._climb(alone, even, commit=False)]
        if self._small:
            ends.append(self._climb(alone, even, commit=True))
            for favourite in np.eye(len(even)) if self._objective != "total_benefit" else ():
                ends += [self._climb(alone, 0.02 + favourite, commit) for commit in (True, False)]
        distinct = {round(end.value, 7): end for end in ends if end}
        if distinct and self._flips:
            self._local_search(distinct[max(distinct)])
        if self._small:
            self._perturb(alone, even)

    # Rounds

    def _start_afresh(self, alone: Array, number: int) -> None:
        """Climb from random weights and commitments, whatever the search has done so far."""
        self._work, self._tried = _WORK, {}
        rng = draws(0, "start", number)
        weights = 0.02 + rng.exponential(size=len(self._at.benefit))
        self._climb(alone, weights, commit=rng.random(len(self._at.buy)) < 0.5)

    def _climb(self, x: Array, weights: Array, commit: Array | bool) -> Point | None:
        """One start: commit, direct and solve, again and again while that helps."""
        slots = zip(self._at.options(x, weights), np.resize(commit, len(self._at.buy)), strict=True)
        choices = [options[0] if runs else _idle(options) for options, runs in slots]
        self._joined.clear()
        end = self._climb_on(self._round(x, choices, weights, first=True))
        # It stops where it meets an earlier start's path, and so counts as ending with that one.
        joined = [value for number, value in enumerate(self._ends) if number in self._joined]
        self._ends.append(float(np.fmax.reduce([end.value if end else np.nan, *joined])))
        return end

    def _climb_on(self, best: Point | None) -> Point | None:
        while best:
            self._stop_if_exhausted()
            choices = [options[0] for options in self._at.options(best.x, best.worth)]
            found = self._round(best.x, choices, self._reweighted(best, choices))
            if self._small and not _better(found, best):
                found = self._respond(best)
            if not (found and _better(found, best)):
                break
            best, gain = found, found.value / max(best.value, ROUNDING) - 1
            if gain < 0.01:
                break
        return best

    def _reweighted(self, point: Point, choices: Sequence[Commitment]) -> Array:
        """Weights for the next round. Squares favour whoever gains most, who then gains more.

        A large case runs ahead through that on the linear model, which is far quicker than Ipopt.
        """
        if self._small or self._objective != "squared_benefit":
            return point.weights
        linear = self._at.linear(self._at.committed(point.x, choices))
        weights, value = point.weights, 0.0
        with suppress(ClearingError):
            for _ in range(_REWEIGHTINGS):
                benefits = self._directions(self._at.weighted(linear, weights))[self._at.benefit]
                if benefits @ benefits <= 1.01 * value:
                    break
                weights, value = _all_positive(benefits), float(benefits @ benefits)
        return weights

    def _respond(self, point: Point) -> Point | None:
        """New directions, chosen with an eye to how they move the price."""
        return self._round(point.x, self._at.choices(point.x), point.weights, responsive=True)

    def _directions(self, linear: Problem) -> Array:
        self._work -= (8 if self._small else 3) * (self._size + 300)
        if self._small:
            return self._solver.any_optimum(linear).x
        # This leaves out the pairs, and the many rows that allow PIQP no interior.
        if (reduced := presolved(linear)) is None:
            raise InfeasibleError("no schedule keeps all the limits")
        rest, columns, _, x = reduced
        x[columns] = self._solver.any_optimum(replace(rest, products=None)).x
        return x

    def _round(
        self,
        x: Array,
        choices: Sequence[Commitment],
        weights: Array,
        first: bool = False,
        responsive: bool = False,
        closed: int | None = None,
    ) -> Point | None:
        self._stop_if_exhausted()
        x = before = self._at.committed(x, choices)
        linear = self._at.linear(x, responsive)
        if closed is not None:
            linear = linear.fixing(np.array([closed]), 0.0)
        if self._objective != "max_min":
            linear = self._at.weighted(linear, weights)
        try:
            x = self._directions(linear)
        except ClearingError:
            return None
        towards = weights if first and (self._small or self._objective != "max_min") else None
        if closed is not None:
            x[closed] = -1.0  # So that it stays the closed one of its pair, even if both rest.
        settled = self.problem.settled(x)
        found = self.polish(settled, x, towards, weights)
        if found or not self._small:
            return found
        # Blind to its effect on the price, the linear model may have gone far too far.
        step = before + 0.05 * (x - before)
        step[self.problem.integer] = x[self.problem.integer]
        return self.polish(self.problem.settled(step), step, towards, weights, near=True)

    def polish(
        self,
        settled: Problem,
        start: Array,
        towards: Array | None = None,
        weights: Array | None = None,
        near: bool = False,
    ) -> Point | None:
        """Let Ipopt solve the model with its binaries fixed, and keep a feasible point."""
        if towards is None and self._objective == "squared_benefit" and not self._small:
            towards = weights  # Given the squares of a large case, Ipopt often stalls.
        aim = b"" if towards is None else towards.round(3).tobytes()
        key = bytes([near]) + settled.upper.tobytes() + aim
        if key in self._tried:
            self._joined.add(self._tried[key])
            return None
        self._tried[key] = len(self._ends)
        aimed = settled if towards is None else self._at.weighted(settled, towards)
        # These bounds are often met exactly, and Ipopt needs some room inside them.
        lower, upper = aimed.lower.copy(), aimed.upper.copy()
        lower[self._at.benefit] -= FEASIBILITY_TOL / 4
        lower[self._at.price] -= 0.04
        upper[self._at.price] += 0.04
        roomy = replace(aimed, lower=lower, upper=upper)
        solution = ipopt.solve(roomy, start, 70 if self._small else 100, self._deadline, near)
        iterations = solution.effort.iterations if solution else 0
        self.iterations += iterations
        self._work -= (iterations + 3) * (self._size + 300)
        x = np.clip(solution.x if solution else start, self.problem.lower, self.problem.upper)
        if not solution or not violation(self.problem, x) <= FEASIBILITY_TOL:
            return None
        benefits = x[self._at.benefit]
        value = benefits.min() if self._objective == "max_min" else -self.problem.objective(x)
        benefit_duals = solution.duals[self._at.benefit_rows]
        slopes = worth = np.maximum(-benefit_duals * self._at.benefit_terms, 0)
        if self._objective != "max_min":
            slopes = benefits if self._objective == "squared_benefit" else np.ones_like(benefits)
            aimed_at = -(aimed.cost + 2 * aimed.curvature * x)[self._at.benefit]
            floor_price = np.maximum(worth - aimed_at, 0) * slopes.mean() / (aimed_at.mean() or 1.0)
            worth = slopes + floor_price
        slopes, worth = _all_positive(slopes), _all_positive(worth)
        point = Point(x, float(value), slopes, worth, settled, aimed, solution.duals)
        self.points.append(point)
        return point

    def _perturb(self, alone: Array, even: Array) -> None:
        """Change a few slots' commitments and prices at random, until that stops helping."""
        rng, buy, fruitless = draws(0, "kicks"), self._at.buy, 0
        while fruitless < self._patience:
            best = max(self.points, key=lambda point: point.value, default=None)
            x, weights = (best.x, best.weights) if best else (alone, even)
            if self._objective != "total_benefit" and rng.random() < 0.5:
                weights = rng.dirichlet(0.5 * even) + 0.01
            options = self._at.options(x, weights)
            choices = self._at.choices(x) if best else list(map(_idle, options))
            for t in rng.permutation(len(buy))[: rng.integers(1, 4)]:
                choice = options[t][min(rng.geometric(0.4), len(options[t])) - 1]
                if choice.setter is not None and rng.random() < 0.5:
                    rise = rng.random() ** 2 * (buy[t] - choice.floor)
                    choice = choice._replace(floor=choice.floor + rise)
                price = choice.floor + rng.random() * (buy[t] - choice.floor)
                choices[t] = choice._replace(price=price) if rng.random() < 0.7 else choice
            found = self._round(x, choices, weights, first=True)
            if found and len(self._at.pairs) and rng.random() < 0.5:
                groups = list(self._at.groups())
                found = self._turned(found, groups[rng.integers(len(groups))]) or found
            found = self._climb_on(found)
            fruitless += 1
            if found and (best is None or _better(found, best)):
                self._local_search(found)
                fruitless = 0

    # Flips

    def _local_search(self, best: Point) -> None:
        if self._small:
            best = self.polish(best.settled, best.x) or best
        started = None
        while best is not started:
            started = best
            for move in self._moves(started):
                self._stop_if_exhausted()
                found = move(best)
                best = found if found and _better(found, best) else best

    def _moves(self, point: Point) -> Iterator[Callable[[Point], Point | None]]:
        """Ways from a point to a neighbour, the likeliest to help first."""
        choices = self._at.choices(point.x)
        others = [
            (bool(option.running), options[0].worth - option.worth, t, option)
            for t, options in enumerate(self._at.options(point.x, point.worth))
            for rank, option in enumerate(o for o in options if o.binaries != choices[t].binaries)
            if rank < 4 or not option.running
        ]
        others.sort(key=lambda other: other[:3])
        stopping = [(t, option) for runs, _, t, option in others if not runs]
        changing = [(t, option) for runs, _, t, option in others if runs]
        yield from (partial(self._recommit, slot=t, choice=option) for t, option in stopping)
        yield partial(self._activate, helpful_only=True)
        yield lambda best: self._round(best.x, self._at.choices(best.x), best.weights)
        yield self._respond
        yield partial(self._activate, helpful_only=False)
        for t, option in changing:
            yield partial(self._recommit, slot=t, choice=option)
            if self._small:
                yield partial(self._recommit, slot=t, choice=option, redirect=False)
        yield from (partial(self._turned, pairs=group) for group in self._at.groups())
        if self._small:
            buying = np.intersect1d(self._at.pairs[:, 0], self._at.imports).tolist()
            running = (column for column in buying if point.x[column] > ACTIVE_TOL)
            yield from (partial(self._stop_buying, column=column) for column in running)

    def _stop_buying(self, point: Point, column: int) -> Point | None:
        """Make a home sell in one slot. That lowers the price, and CHPs may then be worth more."""
        slot = int(np.nonzero(self._at.imports == column)[1][0])
        choices, ends = self._at.choices(point.x), []
        for choice in self._at.options(point.x, point.worth)[slot][:2]:
            rise = (choice.price - choice.floor) / 4 if choice.setter is not None else 0.0
            choices[slot] = choice._replace(floor=choice.floor + rise)
            ends.append(self._round(point.x, choices, point.weights, closed=column))
        return max(filter(None, ends), key=lambda end: end.value, default=None)

    def _recommit(
        self, point: Point, slot: int, choice: Commitment, redirect: bool = True
    ) -> Point | None:
        choices = self._at.choices(point.x)
        choices[slot] = choice
        if redirect:
            found = self._round(point.x, choices, point.weights)
            if found and self._small and not _better(found, point):
                return self._respond(found) or found
            return found
        start, binaries = self._at.committed(point.x, choices), self.problem.integer
        settled = point.settled.fixing(binaries, start[binaries].round())
        return self.polish(settled, start, None, point.weights)

    def _activate(self, point: Point, helpful_only: bool) -> Point | None:
        """Turn round the idle pairs, or only those whose closed flow the duals say would help."""
        idle = self._at.pairs[point.x[self._at.pairs].max(axis=1) < ACTIVE_TOL]
        if helpful_only:
            tangent = linearised(point.aimed, point.x)
            helps = tangent.cost - tangent.matrix.T @ point.duals < -SOLVER_TOL
            idle = idle[(helps & (point.settled.upper == 0))[idle].any(axis=1)]
        return self._turned(point, idle) if len(idle) else None

    def _turned(self, point: Point, pairs: Array) -> Point | None:
        lower, upper = point.settled.lower.copy(), point.settled.upper.copy()
        upper[pairs] = np.where(upper[pairs] == 0, self.problem.upper[pairs], 0.0)
        lower[pairs] = 0.0
        turned = replace(point.settled, lower=lower, upper=upper)
        return self.polish(turned, point.x, None, point.weights)


def _all_positive(weights: Array) -> Array:
    """So that no home's benefit is thrown away for nothing."""
    return weights + 1e-3 * weights.max() + ROUNDING


def _idle(options: Sequence[Commitment]) -> Commitment:
    return next(option for option in options if not option.running)


def _better(found: Point | None, best: Point) -> bool:
    return found is not None and found.value > best.value * (1 + 1e-4) + ROUNDING
