import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from markets import Horizon, Marginal, Standalone
from markets.designs.marginal import max_min
from tests.invented import (
    battery,
    case,
    costs,
    generator,
    load,
    member,
    offers,
    pv,
    random_horizon,
    random_members,
)
from tests.markets.designs.paper_lp import least_cost
from tests.marks import slow_after


@pytest.mark.parametrize("overrides", [{}, {"market.search": "all_optima"}, {"solver": "highs"}])
def test_the_three_members_get_the_papers_table(overrides):
    results = case("marginal-three-members", overrides)
    assert results.clearings["objective"].sum() == approx(0.631, abs=5e-4)
    assert costs(results) == approx(
        {"consumer": 0.882, "prosumer": 0.102, "store": -0.353}, abs=5e-4
    )
    assert costs(results, "standalone_cost") == approx(
        {"consumer": 0.99, "prosumer": 0.21, "store": 0}, abs=5e-4
    )
    prices = results.flows.pivot(index="time", columns="member", values="price")
    assert list(prices["prosumer"]) == approx([0.045, 0.33])
    assert list(prices["store"]) == approx([0.065, 0.31])
    peak = results.ledger.query("item == 'peak'")
    assert dict(zip(peak["payer"], peak["amount"], strict=True)) == approx({"store": 0.216})


@pytest.mark.parametrize("seed", slow_after(4, range(12)))
def test_a_random_community_costs_what_the_papers_lp_does_and_nobody_loses(seed):
    members, horizon = random_members(seed), random_horizon(seed, peak=0.25 * (seed % 2))
    fee = [0, 0.01, 0.12][seed % 3]
    clearing = Marginal(fee=fee).clear(offers(members), horizon)
    alone = Standalone().clear(offers(members), horizon)
    assert clearing.objective == approx(least_cost(members, horizon, fee), abs=1e-6)
    assert alone.cost == approx(
        [least_cost([m], horizon, 0, trade=False) for m in members], abs=1e-6
    )
    assert (clearing.cost <= alone.cost + 1e-6).all()
    assert (Marginal(fee=fee).clear(offers(members[::-1]), horizon).cost == clearing.cost).all()


@pytest.mark.parametrize("seed", range(8))
def test_negative_and_inverted_prices_cost_what_a_milp_without_opposite_flows_does(seed):
    rng, members = np.random.default_rng(seed), random_members(seed, 4, 8)
    members[0]["devices"].append(battery(6, 3, wear_cost=0, initial_kwh=1))
    buy = rng.uniform(-0.2, 0.3, 8)
    horizon = Horizon.of(8, buy, buy + rng.uniform(-0.15, 0.08, 8), peak=0.1 * (seed % 2))
    clearing = Marginal(fee=0.005).clear(offers(members), horizon)
    assert clearing.objective == approx(
        least_cost(members, horizon, 0.005, exclusive=True), abs=1e-5
    )
    assert (clearing.cost <= Standalone().clear(offers(members), horizon).cost + 1e-6).all()


def test_a_paid_for_import_is_not_burnt_in_a_battery():
    clearing = Marginal().clear(
        offers([member("a", battery(1, 10))]), Horizon.of(2, [-1, 0.2], [-1.1, 0])
    )
    assert clearing.dispatch.net_kw[0] == approx([-1 / 0.95, 0.95])


def test_buyers_pay_twice_the_fee_more_than_sellers_get():
    members = offers([member("buyer", load([5, 1])), member("seller", pv([2, 3]))])
    price = Marginal(fee=0.02).clear(members, Horizon.of(2, 0.3, 0.1)).trades.price
    assert price == approx(np.array([[0.3, 0.14], [0.26, 0.1]]))


def test_a_net_exporter_is_not_paid_for_the_peak():
    clearing = Marginal().clear(offers([member("a", pv([2, 3]))]), Horizon.of(2, 0.3, 0.1, peak=1))
    assert clearing.objective == approx(-0.5)


def test_a_committed_generator_that_loses_at_the_price_gets_a_side_payment():
    engine = generator(5, 0.2, min_kw=5, committable=True)
    members = offers([member("engine", engine), member("town", load([4.5]))])
    clearing = Marginal().clear(members, Horizon.of(1, 0.3, 0.05))
    assert clearing.paid("side_payment") == approx([-0.75, 0.75])
    assert clearing.cost == approx([0, 0.975], abs=1e-6)


def sequential_max_min(gains, totals, caps, bill):
    """The same sharing by one linear problem after another."""
    slots, count = caps.shape
    effect = np.hstack([*[np.eye(count)] * slots, -np.eye(count)])
    sums = np.c_[np.kron(np.eye(slots + 1), np.ones(count)), np.zeros(slots + 1)]
    bounds = [*((0, cap) for cap in caps.ravel()), *[(0, None)] * count, (None, None)]
    floors = np.full(count, np.nan)

    def best(aim, free, level=None):
        least = np.where(np.isnan(floors), np.where(free, 0, level or 0), floors)
        return -linprog(
            -aim, np.c_[-effect, free], gains - least + 1e-9, sums, [*totals, bill], bounds
        ).fun

    while np.isnan(floors).any():
        level = best(np.r_[np.zeros(effect.shape[1]), 1], np.isnan(floors))
        stuck = [
            m
            for m in np.flatnonzero(np.isnan(floors))
            if gains[m] + best(np.r_[effect[m], 0], np.zeros(count), level) < level + 1e-6
        ]
        floors[stuck] = level
    return floors


@pytest.mark.parametrize("seed", range(8))
def test_levelling_gives_the_lexicographic_max_min(seed):
    rng = np.random.default_rng(seed)
    gains, caps = rng.uniform(0, 2, 6), rng.uniform(0, 1, (3, 6)) * (rng.random((3, 6)) < 0.6)
    start = caps * rng.uniform(0.2, 0.9, (3, 1))
    rebates, peak = max_min.share(gains, start, caps, start.sum())
    expected = sequential_max_min(gains, start.sum(axis=1), caps, start.sum())
    assert gains + rebates.sum(axis=0) - peak == approx(expected, abs=1e-5)


def test_all_optima_picks_the_price_that_splits_an_open_gain_evenly():
    # Supply equals demand in the first hour, so any price from 0.1 to 0.3 clears it.
    members = offers([member("buyer", load([2, 1])), member("seller", pv([2, 3]))])
    horizon = Horizon.of(2, 0.3, 0.1)
    clearing = Marginal(search="all_optima").clear(members, horizon)
    assert Standalone().clear(members, horizon).cost - clearing.cost == approx([0.3, 0.3], abs=1e-6)
    assert clearing.prices["community"] == approx([0.25, 0.1], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_all_optima_keeps_the_cost_and_never_lowers_the_smallest_gain(seed):
    members, horizon = offers(random_members(seed, 5, 12)), Horizon.of(12, 0.3, 0.05, peak=0.3)
    alone = Standalone().clear(members, horizon).cost
    one, every = (
        Marginal(fee=0.01, search=s).clear(members, horizon) for s in ("one_optimum", "all_optima")
    )
    assert every.objective == approx(one.objective, abs=1e-5)
    assert min(alone - every.cost) >= min(alone - one.cost) - 1e-6
