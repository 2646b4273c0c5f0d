"""The rest of the market's cost in one slot, as a function of the microgrids' exports.

That cost V(p) is convex and piecewise linear. On each piece the prices are constant, so the pieces
give every dual that can ever occur, and with that the exact big-M of each multiplier.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.series import Array
from markets.basics.tolerances import LIMIT_TOL, ROUNDING, SOLVER_TOL
from markets.kit.modelling.diagnosis import slackened
from markets.solvers import Problem
from markets.solvers.backends.highs import Highs
from markets.solvers.backends.limits import Limits

MOST_DIMENSIONS = 5
_MOST_CUTS = 800
_INWARD = 1e-7


@dataclass(frozen=True)
class Piece:
    """V(p) = level + slope·p, with the duals that hold there."""

    level: float
    slope: Array
    duals: Array
    corners: Array | None = None
    """The exports at the vertices of its region, if that is known."""


class Rest:
    """The DSO's problem in one slot, with the microgrids' exports held at given values.

    All is scaled: exports count in the community's typical power, and costs in `money`.
    """

    def __init__(self, problem: Problem, exports: Array, limits: Limits, money: float) -> None:
        self.problem, self.exports, self._limits = problem, exports, limits
        self.money = money
        self._highs = Highs(problem, limits)
        self._effect = problem.matrix[:, exports].T.toarray()
        self.least, self.most = problem.lower[exports], problem.upper[exports]

    def piece_within(self, least: Array, most: Array) -> Piece | None:
        """The piece that touches V where it is least within a box, or None if all is infeasible."""
        self._highs.bound_columns(self.exports, least, most)
        try:
            found = self._highs.solve()
        except InfeasibleError:
            return None
        slope = -self._effect @ found.duals
        return Piece(found.objective - slope @ found.x[self.exports], slope, found.duals)

    def piece_at(self, exports: Array) -> Piece | None:
        """The piece that touches V at these exports, or None if the market cannot bear them."""
        return self.piece_within(exports, exports)

    def shortfall(self, exports: Array) -> tuple[Array, Array]:
        """The least change of exports that the market can bear, and a normal of what it cannot."""
        count, fixed = len(exports), self.problem.fixing(self.exports, exports)
        elastic = slackened(fixed, self.problem.matrix[:, self.exports], np.ones(count))
        found = Highs(elastic, self._limits).solve()
        return found.x[-2 * count : -count] - found.x[-count:], -self._effect @ found.duals

    def pieces(self) -> list[Piece] | None:
        """All pieces within the exports' bounds, or None if there are too many to list."""
        first = self.piece_within(self.least, self.most)
        return [] if first is None else _Enumeration(self, first).run()

    def sampled_pieces(self, around: Array, rng: np.random.Generator) -> list[Piece]:
        """The pieces at perturbations of some exports, which need not be all there are."""
        count = len(around)
        steps = rng.random((40 * count, 1)) * (rng.random((40 * count, count)) < 0.6)
        corners = np.where(rng.random((40 * count, count)) < 0.5, self.least, self.most)
        points = [around, *(around + steps * (corners - around)), *corners[: 5 * count]]
        return [piece for point in points if (piece := self.piece_at(point))]


class _Enumeration:
    """Adds cuts until they equal V at every vertex that they make. It works in a unit cube."""

    def __init__(self, rest: Rest, first: Piece) -> None:
        self.rest, self.cuts = rest, [first]
        self.least, self.most = rest.least.copy(), rest.most.copy()
        self.walls: list[tuple[Array, float]] = []
        self._slopes, self._levels = first.slope[None], np.array([first.level])

    def run(self) -> list[Piece] | None:
        checked: set[bytes] = set()
        while len(self.cuts) + len(self.walls) <= _MOST_CUTS:
            if (self.most - self.least > SOLVER_TOL).sum() > MOST_DIMENSIONS:
                return None
            corners, centre = self._vertices()
            before = len(self.cuts) + len(self.walls)
            for corner in corners:
                if (key := corner.round(6).tobytes()) not in checked:
                    checked.add(key)
                    self._check(corner + _INWARD * (centre - corner))
            if len(self.cuts) + len(self.walls) == before:
                return self._with_regions(corners)
        return None

    def _heights(self, points: Array) -> Array:
        return points @ self._slopes.T + self._levels

    def _check(self, point: Array) -> None:
        if any(normal @ point > limit + LIMIT_TOL for normal, limit in self.walls):
            return
        if piece := self.rest.piece_at(point):
            value = piece.level + piece.slope @ point
            if value > self._heights(point).max() + ROUNDING * (1 + abs(value)):
                self.cuts.append(piece)
                self._slopes = np.vstack([self._slopes, piece.slope])
                self._levels = np.append(self._levels, piece.level)
            return
        change, normal = self.rest.shortfall(point)
        if abs(change).sum() > LIMIT_TOL:
            self.walls.append((normal, normal @ point - abs(change).sum()))

    def _narrow(self) -> None:
        """Shrink the box to the walls, which removes exports that they leave no room."""
        normals, limits = map(np.array, zip(*self.walls, strict=True))
        for n, direction in enumerate(np.eye(len(self.least))):
            box = np.c_[self.least, self.most]
            low, high = (
                scipy.optimize.linprog(s * direction, normals, limits + ROUNDING, bounds=box)
                for s in (1, -1)
            )
            if low.success and high.success:
                self.least[n], self.most[n] = low.x[n], max(high.x[n], low.x[n])

    def _vertices(self) -> tuple[Array, Array]:
        """The exports at which the cuts' upper envelope has a vertex, and a point well inside."""
        if self.walls:
            self._narrow()
        width = self.most - self.least
        free = width > SOLVER_TOL
        if not (count := int(free.sum())):
            return self.least[None], self.least
        cube = np.r_[np.c_[-np.eye(count), np.zeros(count)], np.c_[np.eye(count), -np.ones(count)]]
        walls = [np.r_[(n * width)[free], n @ self.least - limit] for n, limit in self.walls]
        walls = [w / np.linalg.norm(w[:-1]) for w in walls if abs(w[:-1]).max() > ROUNDING]
        sides, centre = np.vstack([cube, *walls]), np.full(count, 0.5)
        if walls:
            aim, rows = np.r_[np.zeros(count), -1], np.c_[sides[:, :-1], np.ones(len(sides))]
            ball = scipy.optimize.linprog(aim, rows, -sides[:, -1])
            if not ball.success or ball.x[-1] < ROUNDING:
                raise ClearingError(
                    "the market leaves the microgrids no room to choose their exports"
                )
            centre = ball.x[:-1]
        slopes = (self._slopes * width)[:, free]
        levels = self._heights(self.least)
        scale = abs(slopes).sum(axis=1).max() or 1.0
        slopes, levels = slopes / scale, (levels - levels.max()) / scale
        spaces = np.r_[
            np.insert(sides, count, 0.0, axis=1),
            np.c_[slopes, -np.ones(len(levels)), levels],
            [np.r_[np.zeros(count), 1.0, -3.0]],
        ]
        inside = np.r_[centre, 2.0]
        try:
            envelope = scipy.spatial.HalfspaceIntersection(spaces, inside)
        except scipy.spatial.QhullError:
            envelope = scipy.spatial.HalfspaceIntersection(spaces, inside, qhull_options="QJ")
        found = envelope.intersections
        units = np.unique(np.clip(found[found[:, -1] < 2.5, :-1], 0, 1).round(11), axis=0)
        points = np.tile(self.least, (len(units) + 1, 1))
        points[:, free] += np.vstack([units, centre]) * width[free]
        return points[:-1], points[-1]

    def _with_regions(self, corners: Array) -> list[Piece]:
        """The cuts that are V over a region with an interior, each with that region's vertices."""
        heights, dimensions = self._heights(corners), (self.most - self.least > SOLVER_TOL).sum()
        top = heights.max(axis=1, keepdims=True)
        touches = heights >= top - ROUNDING * (1 + abs(heights).max())
        regions = [corners[touching] for touching in touches.T]
        return [
            Piece(cut.level, cut.slope, cut.duals, region)
            for cut, region in zip(self.cuts, regions, strict=True)
            if len(region)
            and np.linalg.matrix_rank(region - region[0], tol=SOLVER_TOL) >= dimensions
        ]
