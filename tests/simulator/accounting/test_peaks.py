"""A month's peak through joining, leaving, own VAT and look-ahead, by hand arithmetic."""

import pytest
from pytest import approx

from simulator import load_scenario, simulate
from tests.every_market import MARKETS
from tests.invented import (
    CASES,
    LOSSLESS,
    Expects,
    assert_balanced,
    battery,
    case,
    costs,
    load,
    member,
    pv,
    scenario,
)

POOLS = "marginal", "collective", "peer_to_peer", "sharing_keys", "auction"


def peaks(results):
    return {name: results.statement(name).sum().get("peak", 0) for name in costs(results)}


def monthly(members, market, **keys):
    data = scenario(members, market, peak=10, **keys)
    data["tariff"]["peak_period"] = "month"
    return data


@pytest.mark.parametrize("market", POOLS)
@pytest.mark.parametrize(
    "event", [{}, {"events.0.type": "missed_gate", "events.0.at": "2024-01-01"}]
)
def test_a_member_brings_its_paid_kw_along(market, event):
    results = case("faults/bill-joiner-pays-twice", {"market": market} | event)
    assert peaks(results) == approx({"a": 100, "b": 50})
    assert results.summary()["cost"] == approx(438)
    assert costs(results, "gain") == approx({"a": 0, "b": 0}, abs=1e-5)


def test_a_leaver_pays_for_the_peak_that_the_community_spared_it():
    results = case("faults/bill-leaver-pays-nothing")
    assert peaks(results) == approx({"a": 100, "b": 0})
    assert (results.summary()["cost"], results.summary()["gain"]) == approx((268, 24))


@pytest.mark.parametrize("market", POOLS)
def test_a_leaver_takes_its_kw_along_and_the_rest_pay_for_their_own(market):
    """Together they need 10 kW, of which each draws half. Alone, b needs 8."""
    members = [member("a", load([5, 0] * 12)), member("b", load([5, 8] * 12))]
    leaves = [{"type": "leave", "member": "a", "at": "2024-06-04"}]
    results = simulate(monthly(members, market, days=3, events=leaves))
    assert peaks(results) == approx({"a": 50, "b": 80}, abs=1e-4)


def test_under_marginal_those_ahead_make_up_for_a_leavers_peak():
    """On the first day a pays b for sparing it a peak, which it then has to pay all the same."""
    members = [member("a", load(10)), member("b", pv(6))]
    leaves = [{"type": "leave", "member": "a", "at": "2024-06-04"}]
    results = simulate(monthly(members, "marginal", days=2, events=leaves))
    assert costs(results, "gain") == approx({"a": 0, "b": 144 * 0.25}, abs=1e-4)
    assert_balanced(results)


@pytest.mark.parametrize("market", POOLS)
def test_nobody_pays_for_more_kw_than_it_ever_drew(market):
    members = [member("a", load(10)), member("b", load([0] * 24 + [5] * 24))]
    assert peaks(simulate(monthly(members, market, days=2))) == approx({"a": 100, "b": 50})


@pytest.mark.parametrize("market", ["marginal", "peer_to_peer", "sharing_keys"])
@pytest.mark.parametrize("period", ["day", "month"])
@pytest.mark.parametrize("vat", [{}, {"tariff.vat": 0.2, "members.firm.tariff": {"vat": 0}}])
def test_each_pays_its_own_vat_on_its_part_of_the_peak(market, period, vat):
    results = case("faults/bill-own-vat", {"market": market, "tariff.peak_period": period} | vat)
    assert costs(results, "gain") == approx({"firm": 0, "home": 0}, abs=1e-5)
    times = 2 if period == "day" else 1
    assert results.statement("home")["vat"].sum() == approx(0.2 * (0.6 + 10 * times))


@pytest.mark.parametrize("market", [name for name in MARKETS if name != "standalone"])
def test_a_lone_member_uses_the_peak_that_its_longer_plan_foresees(market):
    """Thursday needs 12 kW in any case, so Wednesday's 20 kWh fit into the two cheap hours."""
    overrides = {"market": MARKETS[market], "members.home.bus": 2}
    results = case("faults/plan-peak-foreseen", overrides)
    assert results.summary()["gain"] == approx(0, abs=2e-3)
    assert results.flows["grid_import_kwh"][:2].sum() == approx(20, abs=1e-2)


@pytest.mark.parametrize("market", ["marginal", "collective", "sharing_keys"])
def test_a_planned_peak_that_the_meter_has_not_seen_is_still_worth_avoiding(market):
    """It expects 8 kW and then finds 4 in the last hour, which its battery halves."""
    home = member("a", load([0, 0, 4]), battery(**LOSSLESS), forecast=Expects(kw=8))
    data = scenario([home], market, slots=3, peak=1, gates={"intraday": ["01:00"]})
    data["tariff"]["buy"] = [0.3, 0.31, 0.3]
    assert simulate(data).bills[["cost", "gain"]].iloc[0].tolist() == approx([3.22, 0], abs=1e-5)


def test_a_member_reckons_with_a_peak_on_its_own_tariff():
    results = case("faults/plan-own-peak-unseen")
    noted = results.table("behaviour").query("item == 'battery_yearly_saving'")["value"]
    assert noted.iloc[0] == approx(600, abs=0.01) and len(results.table("installations")) == 1


def test_a_satisficer_moves_its_battery_for_a_peak_on_its_own_tariff():
    """A day's share of the month's 50 is 1.64."""
    data = load_scenario(CASES / "faults/plan-own-peak-unseen.yaml").resolved()
    data["members"][0]["devices"].append(battery(5, 5, **LOSSLESS))
    for threshold, paid in ((1.6, 60), (1.7, 110)):
        data["members"][0]["behaviour"] = {"type": "satisficing", "threshold": threshold}
        assert peaks(simulate(data)) == approx({"shop": paid})
