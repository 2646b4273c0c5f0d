"""The hull of a meter's two directions, and its rounding."""

import numpy as np
import pytest
from pytest import approx

from markets.solvers import Solver
from markets.solvers.algorithms.directions import hull, in_turns
from tests.markets.solvers.problems import problem


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("given", [-1, 0, 1])
def test_the_hull_of_one_meter_costs_what_its_better_direction_does(given, sign):
    """The columns are exports, imports, a source of 0 to 3 kW and a sink of 1 to 4 kW."""
    balance, side = sign * np.array([[1, -1, -1, 1]]), sign * (given + 1)
    columns = np.array([0]), np.array([0]), np.array([1])
    for cost in np.random.default_rng(0).normal(size=(10, 4)):
        meter = problem(cost, balance, side, side, [0, 0, 0, 1], [3 + given, 3 - given, 3, 4])
        best = min(Solver().convex(meter.fixing([closed], 0.0)).objective for closed in (0, 1))
        bound = Solver().convex(hull(meter, *columns)).objective
        assert bound <= best + 1e-7
        if cost[2] + cost[3] > 0:  # Else the source would feed the sink.
            assert bound == approx(best, abs=1e-7)


def test_equal_meters_that_share_their_slots_take_turns():
    ones = in_turns(np.full((6, 9), 1 / 3), np.ones((6, 9), dtype=bool))
    assert ones.sum(axis=0).tolist() == [2] * 9
    assert ones.sum(axis=1).tolist() == [3] * 6
