from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from markets import ClearingError, Distribution, Horizon
from markets.designs.distribution import bids, pieces, strategy
from markets.designs.distribution.bilevel import Bilevel
from markets.designs.distribution.strategy import Strategist
from markets.solvers import Solver
from tests.invented import (
    LOSSLESS,
    assert_balanced,
    battery,
    case,
    costs,
    flexible,
    generator,
    load,
    member,
    offers,
    pv,
)
from tests.marks import slow_after

TAKING = {"market.bidding": "price_taking"}


def exported(results, name="microgrid"):
    return list(results.devices.query("member == @name").groupby("time")["power_kw"].sum())


@pytest.mark.parametrize(
    ("name", "overrides", "cost", "export", "prices"),
    [
        ("withholding", {}, -5.5, 40, [0.2, 0.2]),
        ("withholding", TAKING, -3, 70, [0.1, 0.1]),
        ("withholding", {"market.bidding": "best_response"}, -5.5, 40, [0.2, 0.2]),
        ("voltage", {}, -42.5, 200, [0.1, 0.25, 0.4]),
        ("voltage", {"market.formulation": "pieces"}, -42.5, 200, [0.1, 0.25, 0.4]),
        ("voltage", {"solver": "highs"}, -42.5, 200, [0.1, 0.25, 0.4]),
        ("voltage", TAKING, 7.5, 300, [0.1, 0.125, 0.15]),
    ],
)
def test_the_cases_worked_by_hand(name, overrides, cost, export, prices):
    results = case(f"distribution-{name}", overrides)
    assert costs(results)["microgrid"] == approx(cost, abs=1e-3)
    assert exported(results) == approx([export], abs=1e-3)
    assert list(results.prices["price"]) == approx(prices, abs=1e-5)
    assert_balanced(results)


@pytest.mark.parametrize(
    ("overrides", "cost"),
    slow_after(
        1,
        [
            (TAKING, 531.99),
            (TAKING | {"market.voltage": [0.9, 1.1]}, 497.53),
            ({}, 375.13),
            ({"market.formulation": "pieces"}, 375.13),
            ({"market.voltage": [0.9, 1.1]}, 385.16),
        ],
    ),
)
def test_three_microgrids_on_the_33_bus_feeder(overrides, cost):
    results = case("distribution-33-bus", overrides)
    assert results.by_member()["cost"].filter(like="MG").sum() == approx(cost, abs=0.02)
    assert tuple(results.clearings.loc[0, ["status", "gap"]]) == ("optimal", 0)
    if "bids" in results.names:
        sent = results.table("bids")
        assert list(sent["cleared_kw"]) == approx(list(sent["planned_kw"]), abs=1e-3)


class SmallFeeder:
    """A random feeder, with its market written again by voltage sensitivities."""

    def __init__(self, seed, microgrids):
        rng = np.random.default_rng(seed)
        self.parents = [None, 0, *(int(rng.integers(1, n)) for n in range(2, 5))]
        self.r, self.limit = rng.uniform(3, 9, 5), rng.uniform(250, 500)
        self.loads = [(n, rng.uniform(80, 250), rng.uniform(0.2, 0.5)) for n in range(1, 5)]
        self.rivals = [
            (int(rng.integers(1, 5)), rng.uniform(40, 120), rng.uniform(0.05, 0.3))
            for _ in range(2)
        ]
        self.own = [
            (int(rng.integers(2, 5)), rng.uniform(100, 200), rng.uniform(0.03, 0.15))
            for _ in range(microgrids)
        ]
        self.paths = np.zeros((5, 5))
        for bus in range(1, 5):
            self.paths[bus] = self.paths[self.parents[bus]] + np.eye(5)[bus]

    def clear(self, **options):
        lines = [
            {"from": self.parents[n] + 1, "to": n + 1, "r_ohm": self.r[n], "x_ohm": 0}
            for n in range(1, 5)
        ]
        lines[0]["max_kw"] = self.limit
        members = [member(f"load{b}", flexible(kw, value=v), bus=b + 1) for b, kw, v in self.loads]
        members += [
            member(f"rival{n}", generator(kw, c), bus=b + 1)
            for n, (b, kw, c) in enumerate(self.rivals)
        ]
        members += [
            member(f"MG{n}", generator(kw, c), bus=b + 1) for n, (b, kw, c) in enumerate(self.own)
        ]
        names = [f"MG{n}" for n in range(len(self.own))]
        market = Distribution(
            feeder={"base_kv": 10, "lines": lines},
            substation={"export_kw": 0},
            microgrids=names,
            **options,
        )
        return market.clear(offers(members), Horizon.of(1, 0.18))

    def market_cost(self, injected, with_microgrids=False):
        plants = self.rivals + self.own * with_microgrids
        at = np.array(
            [-np.eye(5)[b] for b, *_ in self.loads] + [np.eye(5)[b] for b, *_ in plants]
        ).T
        cost = np.array([-v for *_, v in self.loads] + [c for *_, c in plants]) - 0.18 * at.sum(
            axis=0
        )
        rise = self.paths @ np.diag(self.r) @ self.paths.T / 1e5
        rows = np.vstack([rise, -rise, np.ones(5), -np.ones(5)])
        limits = np.r_[[0.05] * 10, 0, self.limit] - rows @ injected
        found = linprog(
            cost, rows @ at, limits, bounds=[(0, kw) for _, kw, _ in self.loads + plants]
        )
        return found.fun - 0.18 * injected.sum() if found.success else np.nan

    def profit(self, exports):
        injected = sum(kw * np.eye(5)[bus] for kw, (bus, *_) in zip(exports, self.own, strict=True))
        revenue = (
            self.market_cost(injected * (1 - 1e-4)) - self.market_cost(injected * (1 - 1e-5))
        ) / 9e-5
        return revenue - sum(kw * cost for kw, (*_, cost) in zip(exports, self.own, strict=True))


@pytest.mark.parametrize(
    ("seed", "microgrids"),
    slow_after(2, [(0, 1), (5, 2), *product(range(1, 5), [1]), *product(range(6, 9), [2])]),
)
def test_the_milp_agrees_with_brute_force_over_exports(seed, microgrids):
    feeder = SmallFeeder(seed, microgrids)
    kkt, choice = (feeder.clear(formulation=form) for form in ("kkt", "pieces"))
    profit = -kkt.cost[:microgrids].sum()
    assert -choice.cost[:microgrids].sum() == approx(profit, abs=1e-3)
    assert feeder.profit(kkt.dispatch.net_kw[:microgrids, 0]) == approx(profit, abs=2e-3)
    grids = [np.linspace(0, kw, 101 if microgrids == 1 else 15) for _, kw, _ in feeder.own]
    assert np.nanmax([feeder.profit(exports) for exports in product(*grids)]) <= profit + 2e-3


@pytest.mark.parametrize("seed", range(6))
def test_each_dlmp_is_the_finite_difference_of_the_markets_cost(seed):
    feeder = SmallFeeder(seed, 2)
    prices = feeder.clear(bidding="price_taking").prices
    for bus in range(1, 5):
        less, base, more = (
            feeder.market_cost(-kw * np.eye(5)[bus], True) for kw in (-0.01, 0, 0.01)
        )
        assert (base - less) / 0.01 - 1e-6 <= prices[str(bus + 1)][0] <= (more - base) / 0.01 + 1e-6


def test_sampled_bounds_report_a_gap_that_covers_the_optimum(monkeypatch):
    feeder = SmallFeeder(6, 2)
    best = feeder.clear().cost[:2].sum()
    monkeypatch.setattr(pieces, "MOST_DIMENSIONS", 1)
    sampled = feeder.clear()
    cost = sampled.cost[:2].sum()
    assert sampled.effort.status == "sampled_bounds"
    assert cost - sampled.effort.gap * abs(cost) - 1e-3 <= best <= cost + 1e-3


@pytest.mark.parametrize("seed", range(5, 9))
def test_best_responses_earn_no_more_than_the_cartel(seed):
    feeder = SmallFeeder(seed, 2)
    each, cartel = feeder.clear(bidding="best_response"), feeder.clear()
    assert each.effort.status == "equilibrium"
    assert each.cost[:2].sum() >= cartel.cost[:2].sum() - 1e-3


def test_best_responses_that_return_to_an_earlier_state_report_a_cycle(monkeypatch):
    def contrary(self, leaders, plan):
        """The first copies the second, and the second does the opposite of the first."""
        exports = plan.exports.copy()
        exports[leaders] = 50.0 * (exports[1] > 0) if leaders[0] == 0 else 50.0 * (exports[0] == 0)
        return replace(plan, exports=exports), 0.0, 0.0

    monkeypatch.setattr(Strategist, "_best_response", contrary)
    assert SmallFeeder(5, 2).clear(bidding="best_response").effort.status == "cycle"


def test_the_bid_rule_gives_the_rows_of_the_papers_table():
    planned, dlmp = np.array([-0.024, -0.047, 0.026, 0.022]), np.array([0.44, 0.91, 0.66, 0.44])
    assert bids.paper_price(planned, dlmp, np.full(4, 0.5)) == approx(
        [0.44 + 1e-5, 0.5, 0.66 - 1e-5, 0.5], abs=1e-12
    )


def test_without_a_cap_the_papers_bid_can_miss_the_plan():
    # It should buy its 10 kW for 0.20, but nothing stops the DSO from selling it 30 kW.
    devices = [generator(80, 0.25), load(10), flexible(20, value=0.1)]
    results = case(
        "distribution-withholding",
        {"market.bid_rule": "paper", "members.microgrid.devices": devices},
    )
    sent = results.table("bids").iloc[0]
    assert [sent["price"], sent["planned_kw"], sent["cleared_kw"]] == approx(
        [0.2 + 1e-5, -10, -30], abs=1e-6
    )


def two_hours(devices, overrides=None):
    """The withholding case, in which the town wants 100 kW and then 200 kW."""
    changes = {
        "time.slots": 2,
        "members.town.devices.0.max_kw": [100, 200],
        "members.microgrid.devices": devices,
    }
    return case("distribution-withholding", changes | (overrides or {}))


@pytest.mark.parametrize("formulation", ["kkt", "pieces"])
@pytest.mark.parametrize(
    ("devices", "exports", "cost"),
    [
        ([generator(80, 0.05)], [40, 80], -18),
        ([generator(80, 0.05, ramp_kw_per_h=30)], [40, 70], -16.5),
        ([generator(80, 0.05, min_kw=60, committable=True)], [80, 80], -16),
        ([pv([70, 0]), battery(50, 50, wear_cost=0.001, **LOSSLESS)], [40, 30], -13.94),
        ([load(100)], [-80, -80], 160 * 0.2 + 40 * 3),
    ],
)
def test_devices_inside_a_microgrid_by_hand(formulation, devices, exports, cost):
    results = two_hours(devices, {"market.formulation": formulation})
    assert exported(results) == approx(exports, abs=1e-3)
    assert costs(results)["microgrid"] == approx(cost, abs=1e-3)


@pytest.mark.parametrize("formulation", ["kkt", "pieces"])
@pytest.mark.parametrize(
    ("devices", "tied"),
    [
        ([generator(80, 0.05)], False),
        ([generator(80, 0.05, ramp_kw_per_h=30)], False),
        # Within a piece: either generator can make the 40 kW, or nothing is earned on any of them.
        ([generator(60, 0.05), generator(60, 0.05)], True),
        ([generator(30, 0.05), generator(30, 0.2)], True),
        # Between pieces: 40 kW at 0.20 earn what 100 kW at 0.10 do.
        ([generator(100, 1 / 30)], True),
    ],
)
def test_the_second_search_is_left_out_only_where_it_changes_nothing(
    monkeypatch, formulation, devices, tied
):
    def plan():
        overrides = {"market.formulation": formulation, "members.microgrid.connection_kw": 100}
        return list(two_hours(devices, overrides).table("bids")["planned_kw"])

    searches, search = [], Solver._first_in_rank
    monkeypatch.setattr(Solver, "_first_in_rank", lambda *a: searches.append(a) or search(*a))
    found = plan()
    assert tied or not searches
    monkeypatch.setattr(Bilevel, "may_tie", lambda *_: True)
    assert found == approx(plan(), abs=1e-6)


@pytest.mark.parametrize("formulation", ["kkt", "pieces"])
def test_a_tie_between_two_prices_is_seen_from_the_plan_that_ranks_lower(monkeypatch, formulation):
    """40 kW at 0.20 earn what 100 kW at 0.10 do, and the ranking prefers less."""
    verdicts, may_tie = [], Bilevel.may_tie

    def both(self, x, cost, limits):
        running = x[self._devices] > 1
        for kw in (40, 100):
            verdicts.append(may_tie(self, np.where(running, kw, 0.0), cost, limits))
        return may_tie(self, x, cost, limits)

    monkeypatch.setattr(Bilevel, "may_tie", both)
    changes = {
        "market.formulation": formulation,
        "members.microgrid.connection_kw": 100,
        "members.microgrid.devices": [generator(100, 1 / 30)],
    }
    assert exported(case("distribution-withholding", changes)) == approx([40], abs=1e-3)
    assert verdicts == [False, True]


def test_slots_of_one_shape_share_a_compiled_model(monkeypatch):
    built, define = [], strategy.define_leaders
    monkeypatch.setattr(strategy, "define_leaders", lambda *a, **k: built.append(define(*a, **k)))
    results = case("distribution-withholding", {"time.slots": 6})
    assert exported(results) == approx([40] * 6, abs=1e-3)
    assert len(built) == 1


@pytest.mark.parametrize("bidding", ["joint", "price_taking", "best_response"])
@pytest.mark.parametrize(
    ("islanding", "exports"), [(1, [0, 80]), (["00:00"], [0, 80]), (2, [0, 0])]
)
def test_a_microgrid_islands_when_it_must_or_when_that_costs_least(bidding, islanding, exports):
    changes = {
        "market.islanding": islanding,
        "market.bidding": bidding,
        "members.microgrid.connection_kvar": 9,
    }
    results = two_hours([generator(80, 0.05, max_kvar=9)], changes)
    assert exported(results) == approx(exports, abs=1e-3)
    assert results.table("feeder")["injection_kvar"][1] == approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", slow_after(1, range(3)))
def test_the_chosen_hour_of_islanding_is_the_best_of_all_hours(seed):
    rng = np.random.default_rng(seed)
    devices = [
        generator(60, 0.12, ramp_kw_per_h=25),
        load(rng.uniform(10, 70, 4).tolist()),
        pv(rng.uniform(0, 40, 4).tolist(), curtailable=True),
        battery(30, 15, initial_kwh=10),
    ]
    day = {"time.slots": 4, "members.microgrid.devices": devices}
    day["tariff.buy"] = rng.uniform(0.05, 0.28, 4).tolist()

    def cost(islanding):
        results = case("distribution-withholding", day | {"market.islanding": islanding})
        return costs(results)["microgrid"]

    by_hour = [cost([f"{hour:02}:00"]) for hour in range(4)]
    assert np.ptp(by_hour) > 0.1
    assert cost(1) == approx(min(by_hour), abs=1e-3)


def test_robust_prices_can_help_a_microgrid_and_its_own_worst_case_does_not():
    def cost(uncertainty):
        return costs(
            case("distribution-withholding", TAKING | {"market.price_uncertainty": uncertainty})
        )["microgrid"]

    assert cost(0.1) == approx(4 - 70 * 0.11)
    assert cost({"deviation": 0.1, "worst_for": "microgrids"}) == approx(4 - 70 * 0.09)


def test_a_pivotal_microgrid_is_named_and_a_price_cap_bounds_it():
    needy = {"members.town.devices": [load(700)]}
    with pytest.raises(ClearingError, match=r'"microgrid" is pivotal.*100 kW.*price_cap'):
        case("distribution-voltage", needy)
    results = case("distribution-voltage", needy | {"market.price_cap": 2})
    assert costs(results)["microgrid"] == approx(150 * 0.15 - 100 * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({}, r"voltage limits of 0.95 to 1.05 pu cannot be met at bus 3.*misses by 0.01 pu"),
        (
            {"market.voltage": [0.5, 1.5], "market.substation.import_kw": 500},
            r"import_kw.*misses by 100 kW",
        ),
        (
            {"market.voltage": [0.5, 1.5], "market.feeder.lines.0.max_kw": 550},
            r"line to bus 2.*misses by 50 kW",
        ),
    ],
)
def test_limits_that_cannot_be_met_are_named(overrides, cause):
    with pytest.raises(ClearingError, match=cause):
        case("distribution-voltage", {"members.town.devices": [load(1100)]} | overrides)


def test_a_time_limit_reports_a_gap_that_covers_the_optimum():
    results = case("distribution-voltage", {"solver": {"time_limit": 1e-6}})
    status, gap = results.clearings.loc[0, ["status", "gap"]]
    cost = costs(results)["microgrid"]
    assert status == "time_limit"
    assert cost - gap * abs(cost) <= -42.5 <= cost
