from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from benchmarks.small_cases import small_community
from markets import AuditError, Standalone, SupplyDemand
from markets.designs.supply_demand import search
from markets.solvers import Effort, Solution
from markets.solvers.backends import ipopt
from simulator import InputError, load_scenario, simulate
from tests.invented import CASES, assert_balanced, car, case, costs, load, member, pv, scenario
from tests.marks import slow_after

OBJECTIVES = ["squared_benefit", "total_benefit", "max_min"]
CHP = {"type": "chp", "max_kw": 10, "cost_factor": 0.2}


@pytest.mark.parametrize("solver", ["auto", "scip"])
@pytest.mark.parametrize(
    ("objective", "value", "price", "kw", "benefits"),
    [
        ("squared_benefit", 0.5625, 0.2, 4, [0, 0.75]),
        ("total_benefit", 0.9338, 0.1816, 10, [0.276, 0.658]),
    ],
)
def test_one_hour_reaches_both_global_optima(solver, objective, value, price, kw, benefits):
    results = case("supply-demand-one-hour", {"market.objective": objective, "solver": solver})
    assert results.clearings["objective"].sum() == approx(value, abs=5e-5)
    assert results.clearings["status"][0] == ("optimal" if solver == "scip" else "local_optimum")
    assert results.prices["price"][0] == approx(price, abs=5e-5)
    assert results.devices.query("type == 'chp'")["power_kw"].sum() == approx(kw, abs=5e-3)
    assert [costs(results, "gain")[name] for name in ("buyer", "seller")] == approx(
        benefits, abs=5e-4
    )


def test_the_table_with_and_without_the_community_by_hand():
    table = case("supply-demand-one-hour").with_and_without()
    assert list(table.loc["without", "homes"]) == approx([3, 0.25, -2.75])
    assert list(table.loc["with", "homes"]) == approx([3, 1, -2], abs=1e-5)
    assert list(table.loc["with", "producers"]) == approx([0.8, 0.8, 0], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_search_is_within_one_per_cent_of_scips_proven_optimum(seed):
    offers, horizon = small_community(seed)
    objective = OBJECTIVES[seed % 3]
    found = SupplyDemand(objective=objective).clear(offers, horizon)
    proof = SupplyDemand(objective=objective, solver={"name": "scip", "gap": 1e-3}).clear(
        offers, horizon
    )
    assert proof.effort.status == "optimal"
    assert found.objective >= 0.99 * proof.tables["bound"]["bound"][0] - 1e-6
    assert found.tables["bound"]["bound"][0] >= proof.objective - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "floor"), [("squared_benefit", 57.3), ("total_benefit", 65.39)]
)
def test_a_hundred_homes_beat_the_known_points(objective, floor):
    results = case("supply-demand-100-homes", {"market.objective": objective})
    assert results.summary()["standalone_cost"] == approx(315.626, abs=5e-4)
    assert results.clearings["objective"].sum() > floor
    assert results.bills["gain"].min() > -1e-6
    assert_balanced(results)


def test_the_same_input_gives_the_same_answer():
    first, second = (SupplyDemand(effort=0.2).clear(*small_community(2)).cost for _ in range(2))
    assert (first == second).all()


def searched(monkeypatch, objective, seed, efforts):
    """For each effort, the clearing and every point that its search found."""
    found, run = [], search.Search.run

    def recorded(self):
        run(self)
        found.append({point.x.tobytes() for point in self.points})

    monkeypatch.setattr(search.Search, "run", recorded)
    markets = (SupplyDemand(objective=objective, effort=effort) for effort in efforts)
    return [market.clear(*small_community(seed)) for market in markets], found


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("seed", slow_after(1, [30, 31, 33, 34, 35, 38]))
def test_a_higher_effort_finds_all_that_a_lower_one_does(monkeypatch, seed, large):
    efforts = [0.001, 0.003, 0.01, 0.03]
    if large:
        monkeypatch.setattr(search, "_SMALL", 0)
        monkeypatch.setattr(search, "_WORK", 5e4)
        efforts = [0.1, 1, 1.5, 3]
    clearings, points = searched(monkeypatch, OBJECTIVES[seed % 3], seed, efforts)
    assert all(fewer <= more for fewer, more in pairwise(points)) and points[0] < points[-1]
    assert all(low.objective <= high.objective + 1e-6 for low, high in pairwise(clearings))


def test_the_spread_is_that_between_the_two_optima_of_one_hour():
    """All of the benefit goes to the seller, or the CHP runs at full load and both gain."""
    row = case("supply-demand-one-hour").table("bound").iloc[0]
    assert row["starts"] > 1
    assert row["spread"] == approx(1 - (0.276**2 + 0.658**2) / 0.5625, abs=2e-3)


def test_a_large_case_has_a_spread_only_above_an_effort_of_one(monkeypatch):
    monkeypatch.setattr(search, "_SMALL", 0)
    once, twice = (
        SupplyDemand(effort=e).clear(*small_community(1)).tables["bound"] for e in (1, 2)
    )
    assert once["starts"] == [1] and np.isnan(once["spread"][0])
    assert twice["starts"] == [2] and 0 <= twice["spread"][0] <= 1


@pytest.mark.parametrize("failure", ["nothing", "garbage", "early"])
def test_a_failing_ipopt_never_yields_an_infeasible_result(monkeypatch, failure):
    real = ipopt.solve

    def failing(problem, start, iterations, *rest):
        if failure == "early":
            return real(problem, start, 3, *rest)
        broken = Solution(start * np.nan, np.zeros(len(problem.row_lower)), -1e9, Effort())
        return broken if failure == "garbage" else None

    monkeypatch.setattr(ipopt, "solve", failing)
    offers, horizon = small_community(1)
    clearing = SupplyDemand(effort=0.1).clear(offers, horizon)
    assert (clearing.cost <= Standalone().clear(offers, horizon).cost + 1e-6).all()
    assert failure == "early" or clearing.effort.status == "search_failed"


def test_a_time_limit_returns_an_audited_point_and_says_so():
    clearing = SupplyDemand(solver={"time_limit": 1e-3}).clear(*small_community(1))
    assert clearing.effort.status == "time_limit"
    assert clearing.objective >= 0


def test_the_audit_recomputes_the_price():
    market = SupplyDemand(effort=0.1)
    clearing = market.clear(*small_community(1))
    clearing.prices["community"][1] += 1e-3
    with pytest.raises(AuditError, match="01:00 the price is not what demand and supply give"):
        market.audit(clearing)


def test_with_a_peak_charge_and_inverted_prices_nobody_loses():
    members = [
        member("a", load([4, 6, 5]), car(2, "01:00", "02:00")),
        member("b", pv([3, 3, 3])),
        member("c", CHP),
    ]
    market = {"type": "supply_demand", "effort": 0.2}
    results = simulate(scenario(members, market, slots=3, sell=[0.05, 0.4, 0.05], peak=0.2))
    assert results.bills["gain"].min() > -1e-6 and results.bills["gain"].sum() > 1
    assert results.community["traded_kwh"][1] == 0
    assert_balanced(results)


def test_a_chp_in_another_market_is_told_where_it_can_go():
    with pytest.raises(
        InputError, match=r"cannot take a chp. These can: standalone, supply_demand\."
    ):
        load_scenario(CASES / "supply-demand-one-hour.yaml", {"market": "marginal"})
