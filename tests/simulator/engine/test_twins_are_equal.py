"""Members that differ only in name, and mirror images in time, pay the same under every solver."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from markets import Horizon
from markets.kit.dispatch.least_cost import LeastCost
from markets.kit.modelling.model import Models
from markets.solvers import Solver
from simulator import simulate
from tests.invented import case, costs, generator, load, member, offers, pv, scenario

SOLVERS = pytest.mark.parametrize("solver", ["auto", "highs"])


@SOLVERS
def test_sellers_by_night_and_by_day_get_the_same(solver):
    # On the first day three share 24 · 0.25 and 1 kW of peak, and on the second a kWh earns 0.35.
    paid = costs(case("faults/price-by-solver", {"solver": solver}))
    earned = 12 * 0.1 + (24 * 0.25 + 12) / 3 + 12 * 0.35
    assert [paid["night"], paid["day"]] == approx([-earned] * 2)


@SOLVERS
def test_a_peak_is_spread_evenly_over_its_slots_and_adds_nothing_once_paid(solver):
    prices = case("faults/price-of-a-paid-peak", {"solver": solver}).prices["price"]
    assert list(prices) == approx([0.35 + 12 / 24] * 24 + [0.35] * 48)


@SOLVERS
def test_a_paid_peak_adds_nothing_where_a_cheaper_tariff_sets_the_price(solver):
    members = [member("a", load(1), tariff={"buy": 0.35}), member("b", load(2)), member("c", pv(2))]
    data = scenario(members, days=2, peak=12, solver=solver)
    data["tariff"]["peak_period"] = "month"
    assert list(simulate(data).prices["price"][24:]) == approx([0.3] * 24)


@SOLVERS
def test_slots_whose_rows_of_the_peak_are_free_bear_none_of_it(solver):
    horizon = Horizon.of(4, 0.3, 0.1, peak=1.0)
    members = [each.on(horizon) for each in offers([member("a", load(2)), member("b", pv(1))])]
    problem = LeastCost(members, horizon, 0.0, Models())
    rows = problem.model.program.columns(problem.model.pyomo.below_peak)
    lower = problem.problem.row_lower.copy()
    lower[rows[:2]] = -np.inf
    problem.problem = replace(problem.problem, row_lower=lower)
    price = problem.solve(Solver(name=solver), alone=None, exact=True).price
    assert price == approx([0.3, 0.3, 0.8, 0.8])


def _wind(night, day):
    return {"type": "wind", "power": {"periods": {"00:00": night, "12:00": day}}}


OWN_TARIFFS = {"one tariff": None, "own prices": {"buy": 0.35}, "own peaks": {"peak": 6}}


def assert_twins_are_equal(market, own, period, look_ahead):
    keys = {"tariff": OWN_TARIFFS[own]} if OWN_TARIFFS[own] else {}
    members = [member(name, load(3), generator(1, 0.5), **keys) for name in "ab"]
    members += [member("c", load(1)), member("night", _wind(1, 0)), member("day", _wind(0, 1))]
    data = scenario(members, market, days=2, sell=0.1, peak=12)
    data["tariff"]["peak_period"] = period
    data["time"] |= {"step": "60min", "look_ahead": look_ahead}
    ours, theirs = (simulate(data | {"solver": solver}) for solver in ("auto", "highs"))
    paid = costs(ours)
    assert (paid["a"], paid["night"]) == approx((paid["b"], paid["day"]), abs=1e-5)
    assert paid == approx(costs(theirs), abs=1e-5)
    assert list(ours.prices["price"]) == approx(list(theirs.prices["price"]), abs=1e-6)


def test_twins_are_equal_on_their_own_tariff_under_look_ahead():
    assert_twins_are_equal("marginal", "own prices", "month", "24h")


@pytest.mark.slow
@pytest.mark.parametrize("look_ahead", [0, "24h"])
@pytest.mark.parametrize("period", ["day", "month"])
@pytest.mark.parametrize(
    ("market", "own"),
    [
        *((market, own) for market in ("marginal", "peer_to_peer") for own in OWN_TARIFFS),
        ("collective", "one tariff"),
        ("preference", "one tariff"),
    ],
)
def test_twins_are_equal_in_every_design_whose_prices_include_a_peak(
    market, own, period, look_ahead
):
    assert_twins_are_equal(market, own, period, look_ahead)
