"""Savings, stakes and payback, by hand arithmetic."""

import pytest
from pytest import approx

from markets import MemberKeys, MidMarket
from simulator import load_scenario, simulate
from tests.invented import (
    CASES,
    LOSSLESS,
    battery,
    case,
    costs,
    generator,
    load,
    member,
    pv,
    scenario,
)

INVESTMENT = {"investment": {"fixed": 1000, "years": 10}}


def yearly(results, column="yearly_saving"):
    return results.table("investments")[column].tolist()


def test_stakes_split_a_shared_bill_and_the_saving_counts_what_is_shared():
    results = case("bill-stakes")
    expected = {
        "cost": {"a": 3.85, "b": 11.55},
        "reference_cost": {"a": 7.20, "b": 21.60},
        "saving": {"a": 3.35, "b": 10.05},
        "gain": {"a": 2.40, "b": 7.20},
    }
    for column, values in expected.items():
        assert costs(results, column) == approx(values | {"roof": 0})


def test_a_design_with_a_key_named_stake_keeps_it_for_itself():
    class Staked(MidMarket):
        class Member(MemberKeys):
            stake: float = 0.0

        def solve(self, offers, horizon):
            assert [offer.stake for offer in offers] == [1, 3, 0]
            return super().solve(offers, horizon)

    results = case("bill-stakes", {"market": Staked()})
    assert results.statement("a")["shared_assets"].sum() == approx((1 - 9.6) / 2)


def test_members_who_gain_from_the_market_may_still_pay_more_for_the_project():
    results = case("faults/bill-gain-is-no-saving")
    figures = results.summary()
    assert costs(results, "saving") == approx({"a": -4, "b": -1.6, "roof": 0})
    assert (figures["reference_cost"], figures["saving"]) == approx((28.8, -5.6))
    assert (figures["members_paying_more"], figures["members_worse_off"]) == (2, 0)


def test_without_anything_shared_the_saving_is_the_gain():
    bills = case("marginal-three-members").bills
    assert bills["saving"].equals(bills["gain"].rename("saving"))


@pytest.mark.parametrize(
    "days", [1, 7, *(pytest.param(d, marks=pytest.mark.slow) for d in (31, 32))]
)
def test_a_month_s_peak_counts_twelve_times_a_year(days):
    table = case("faults/bill-payback-of-a-week", {"time.days": days}).table("investments")
    assert table[["yearly_saving", "payback_years"]].iloc[0].tolist() == approx([600, 25 / 3])


def test_a_month_whose_peak_was_set_before_the_installation_does_not_count():
    data = load_scenario(CASES / "faults/bill-payback-of-a-week.yaml").resolved()
    device = data["members"][0]["devices"].pop()
    data["events"] = [{"type": "install", "at": "2024-01-31", "device": device}]
    assert yearly(simulate(data | {"time": {"start": "2024-01-30", "days": 4}})) == approx([600])
    short = simulate(data | {"time": {"start": "2024-01-30", "days": 2}})
    assert "may miss what it saves on a month's peak" in short.run["notes"][-1]


@pytest.mark.parametrize("days", [1, 12])
def test_payback_counts_the_block_that_a_whole_month_would_reach(days):
    """A month of 730 kWh falls to 365, so 230 kWh leave the dearer block."""
    data = scenario([member("a", load(1), pv(0.5, **INVESTMENT))], "standalone", days=days)
    data["tariff"] |= {"blocks": {500: 0.1}, "vat": 0.2}
    assert yearly(simulate(data)) == approx([1.2 * (4380 * 0.3 + 12 * 230 * 0.1)])


@pytest.mark.parametrize("period", ["month", "year"])
def test_imports_from_before_an_installation_do_not_raise_its_yearly_saving(period):
    """Each day the panels spare or net 24 kWh, and sell 36 more."""
    panels = pv({"periods": {"10:00": 10, "16:00": 0}}, **INVESTMENT)
    install = {"type": "install", "at": "2024-06-07", "device": panels}
    data = scenario([member("a", load(1))], "standalone", days=6, events=[install])
    data["tariff"]["netting"] = period
    assert yearly(simulate(data)) == approx([365 * (24 * 0.3 + 36 * 0.05)])


def test_what_an_engine_is_paid_daily_for_holding_a_peak_down_counts_by_the_day():
    """A mean month is its first day and 29.4 more like the second."""
    shop = member("shop", load({"periods": {"00:00": 1, "17:00": 9, "18:00": 1}}))
    data = scenario([member("engine", generator(3, 0.4, **INVESTMENT)), shop], days=2, peak=10)
    data["tariff"]["peak_period"] = "month"
    short = simulate(data)
    engine = short.bills.query("member == 'engine'")
    first, later = engine["capital"] - engine["cost"]
    expected = 12 * first + (365 - 12) * later
    assert yearly(short) == approx([expected], abs=1e-3)
    data["time"]["days"] = 6
    assert yearly(simulate(data)) == approx([expected], abs=1e-3)


def test_a_saving_under_envelopes_with_a_shared_member_comes_with_a_warning():
    feeder = {"base_kv": 0.4, "lines": [{"from": 1, "to": 2, "r_ohm": 0.01, "x_ohm": 0.01}]}
    members = [member("a", load(1), bus=2), member("roof", pv(1), bus=2, shared=True)]
    data = scenario(members, network={"feeder": feeder, "control": "envelopes"})
    assert any("saving are too high" in note for note in load_scenario(data).notes)


def test_a_population_can_be_appraised_as_one_and_many_repeats_are_announced():
    home = member("home", load([0, 1] * 12), battery(1, 1, **LOSSLESS, **INVESTMENT), count=30)
    data = scenario([home], "standalone", buy=[0.1, 0.3] * 12)
    (warning,) = [note for note in load_scenario(data).notes if "repeated" in note]
    assert "31 times as long" in warning and "appraisal: populations" in warning
    table = simulate(data | {"appraisal": "populations"}).table("investments")
    assert table[["member", "price"]].to_numpy().tolist() == [["home", 30_000]]
    assert table["yearly_saving"].tolist() == approx([30 * 12 * 0.2 * 365])
