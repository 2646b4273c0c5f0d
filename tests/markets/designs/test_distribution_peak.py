"""A peak charge under `distribution`."""

import pytest
from pytest import approx

from simulator import load_scenario, simulate
from tests.invented import (
    Expects,
    assert_balanced,
    battery,
    costs,
    generator,
    load,
    member,
    random_members,
    scenario,
)
from tests.markets.network.feeders import line

FEEDER = {"base_kv": 1, "lines": [line(1, 2, 0.1)]}
HOME, PLANT = member("home", load([10, 4])), member("plant", generator(3, 0.4))


def with_peak(members, market=(), tariff=(), **keys):
    """A kWh costs 0.30 and a kW 1, in two hours unless `keys` say otherwise."""
    market = {"type": "distribution", "feeder": FEEDER, **dict(market)}
    members = [each | {"bus": 2} for each in members]
    data = scenario(members, market, **({"slots": 2, "peak": 1} | keys))
    data["tariff"] |= dict(tariff)
    return data


def paid(results, item):
    return results.ledger.query("item == @item")["amount"].sum()


def test_a_kwh_that_shaves_the_peak_earns_the_peaks_price_and_the_dso_nothing():
    results = simulate(with_peak([HOME, PLANT]))
    home = (7 + 4) * 0.3 + 3 * 1.3 + 7
    assert costs(results) == approx({"home": home, "plant": -3 * (1.3 - 0.4)})
    assert paid(results, "peak") == approx(7)
    assert results.summary()["dso_income"] == approx(0, abs=1e-7)
    assert results.prices["price"].to_numpy() == approx(0.3)
    assert list(results.table("feeder")["peak_price"]) == approx([1, 1, 0, 0], abs=1e-7)
    assert results.clearings["objective"][0] == approx(11 * 0.3 + 3 * 0.4 + 7)
    assert_balanced(results)


def test_only_the_slots_of_the_window_are_shaved():
    results = simulate(with_peak([HOME, PLANT], tariff={"peak_when": [0, 1]}))
    assert paid(results, "peak") == approx(1)
    assert results.summary()["cost"] == approx(11 * 0.3 + 3 * 0.4 + 1)


def test_a_months_peak_is_shaved_only_down_to_what_is_paid_for():
    home = member("home", load([10] + [0] * 23 + [8]))
    results = simulate(with_peak([home, PLANT], tariff={"peak_period": "month"}, slots=25))
    assert paid(results, "peak") == approx(7)
    assert paid(results, "running_cost") == approx((3 + 1) * 0.4)
    assert costs(results)["plant"] == approx(-3 * (1.3 - 0.4))


def test_the_peak_is_the_members_own_without_losses_or_outsiders():
    # With the outsider's, the highest import would be in the second hour.
    left = [{"type": "leave", "member": "out", "at": "2024-06-03"}]
    members = [HOME, PLANT, member("out", load([0, 20]))]
    results = simulate(with_peak(members, {"losses": True}, events=left))
    peaks = results.ledger.query("item == 'peak'").set_index("payer")["amount"]
    assert peaks.to_dict() == approx({"home": 7, "out": 20})


def test_congestion_and_the_peak_are_each_paid_once():
    # The first hour is congested but outside the window. The plant sets both hours' prices.
    feeder = {"base_kv": 1, "lines": [line(1, 2, 0.1, max_kw=8)]}
    results = simulate(with_peak([HOME, PLANT], {"feeder": feeder}, {"peak_when": [0, 1]}))
    assert results.summary()["dso_income"] == approx(8 * (0.4 - 0.3))
    assert costs(results)["home"] == approx(10 * 0.4 + 4 * 1.3)


def test_a_generator_that_sells_to_the_grid_to_lower_a_firm_peak_is_paid_its_cost():
    # 8 kW are bought for each hour. Then the first needs 5, and the plant shaves the second to 5.
    home = member("home", load([0, 5, 8]), forecast=Expects(kw=8))
    plant = member("plant", generator([0, 0, 5], 0.4))
    keys = {"gates": {"intraday": ["01:00"]}, "imbalance": {"penalty": 0}, "slots": 3}
    results = simulate(with_peak([home, plant], **keys))
    assert paid(results, "running_cost") == approx(3 * 0.4)
    assert costs(results)["plant"] == approx(0, abs=1e-6)
    assert results.summary()["dso_income"] == approx(0, abs=1e-6)
    assert_balanced(results)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_slots_that_tie_for_the_peak_share_its_price_evenly(solver):
    members = [member("early", load([10, 0])), member("late", load([0, 10]))]
    members += [member("first", generator([3, 0], 0.4)), member("second", generator([0, 3], 0.5))]
    home, profits = 10 * 0.8, {"first": -3 * (0.8 - 0.4), "second": -3 * (0.8 - 0.5)}
    results = simulate(with_peak(members, solver=solver))
    assert costs(results) == approx({"early": home, "late": home} | profits, abs=1e-5)


def test_a_peak_of_nothing_leaves_the_price_midway():
    members = [member("home", load(1)), member("plant", generator(1, 0.16))]
    assert costs(simulate(with_peak(members)))["home"] == approx(2 * (0.16 + 0.3) / 2)


def test_strategic_bidding_is_billed_for_a_peak_that_it_does_not_plan_for():
    data = with_peak([HOME, PLANT], {"microgrids": ["plant"]})
    assert any("does not plan for the peak" in note for note in load_scenario(data).notes)
    assert costs(simulate(data)) == approx({"home": 14 * 0.3 + 10, "plant": 0}, abs=1e-6)
    assert not load_scenario(data, {"market.bidding": "price_taking"}).notes


def over_a_months_end(members, period, **keys):
    tariff = {"peak_period": period, "peak_when": {"periods": {"07:00": 1, "21:00": 0}}, "vat": 0.2}
    data = with_peak(members, tariff=tariff, slots=None, days=3, **keys)
    data["time"] |= {"start": "2024-06-29", "look_ahead": "12h"}
    return data


@pytest.mark.slow
@pytest.mark.parametrize("period", ["day", "month"])
@pytest.mark.parametrize("seed", range(3))
def test_on_a_wide_lossless_feeder_the_total_is_that_of_marginal(seed, period):
    data = over_a_months_end([*random_members(seed, 3, 72), PLANT], period)
    ours, theirs = (simulate(each).summary() for each in (data, data | {"market": "marginal"}))
    assert ours["cost"] == approx(theirs["cost"], abs=1e-5)
    assert ours["dso_income"] == approx(0, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("period", ["day", "month"])
def test_a_community_of_one_gains_nothing(period):
    (alone,) = random_members(1, 1, 72, kinds=())
    alone["devices"] += [battery(), generator(0.5, 0.4)]
    keys = {"gates": {"intraday": ["08:00"]}, "forecast": {"type": "noisy"}}
    results = simulate(over_a_months_end([alone], period, **keys))
    assert results.bills["gain"].to_numpy() == approx(0, abs=1e-5)
