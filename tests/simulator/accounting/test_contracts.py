"""Blocks, netting, windows, charges and incentives. Figures are hand arithmetic unless said."""

import numpy as np
import pytest
from pytest import approx

from simulator import InputError, load_scenario, simulate
from tests.every_market import MARKETS
from tests.invented import (
    LOSSLESS,
    Expects,
    assert_balanced,
    assert_same_tables,
    battery,
    case,
    costs,
    generator,
    load,
    member,
    pv,
    scenario,
)

EVERY_MARKET = [*MARKETS]


def items(results, name):
    return results.statement(name).sum().to_dict()


def income_of(results, account):
    ledger = results.ledger
    return ledger["amount"] @ ((ledger["payee"] == account) * 1 - (ledger["payer"] == account))


def with_tariff(data, **keys):
    return data | {"tariff": data["tariff"] | keys}


def on_a_bus(members):
    return [each | {"bus": 2} for each in members]


def test_a_block_starts_anew_with_each_month():
    assert case("bill-blocks").summary()["cost"] == approx(61.60)


def test_each_block_has_its_own_surcharge_and_bears_vat():
    overrides = {"tariff.blocks": {100: 0.05, 200: 0.12}, "tariff.vat": 0.1}
    assert case("bill-blocks", overrides).summary()["cost"] == approx(
        1.1 * (288 * 0.2 + 100 * 0.05 + 40 * 0.12)
    )


def test_a_block_can_be_set_by_its_dotted_key_and_from_a_stored_scenario():
    results = case("bill-blocks", {"tariff.blocks.200": 0.2})
    assert results.summary()["cost"] == approx(57.6 + 8)
    assert simulate(results.run["scenario"]).summary()["cost"] == approx(57.6 + 8)


def test_a_plan_sees_the_block_that_its_month_has_reached():
    """The engine is dearer than the first block. It runs from the third day, and stops in July."""
    data = scenario([member("a", load(1), generator(1, 0.35))], "standalone", days=5)
    data["time"]["start"] = "2024-06-27"
    results = simulate(with_tariff(data, blocks={30: 0.1}))
    assert results.bills["cost"].tolist() == approx([7.2, 7.2 + 1.8, 8.4, 8.4, 7.2])


@pytest.mark.parametrize(("kw", "cost"), [(4, 4.8), (10, -1.6)])
def test_net_metering_raises_as_many_exports_as_there_were_imports(kw, cost):
    power = {"periods": {"10:00": kw, "14:00": 0}}
    results = case("bill-netting", {"members.home.devices.pv.power": power})
    assert results.summary()["cost"] == approx(cost)


@pytest.mark.parametrize(("period", "cost"), [("month", 8.64 - 1.2), ("year", 0.0)])
def test_exports_are_netted_within_their_period_at_the_price_with_vat(period, cost):
    home = member("a", load([1] * 24 + [0] * 24), pv([0] * 24 + [1] * 24))
    data = scenario([home], "standalone", days=2)
    data["time"]["start"] = "2024-06-30"
    results = simulate(with_tariff(data, netting=period, vat=0.2))
    assert results.summary()["cost"] == approx(cost, abs=1e-9)


def test_a_net_importer_under_net_metering_stops_wasting_energy_in_its_battery():
    data = load_scenario(case("bill-netting").run["scenario"]).resolved()
    data["members"][0]["devices"].append(battery())
    charged = simulate(data).devices.query("type == 'battery'")["power_kw"].abs()
    assert charged.iloc[:24].max() > 1 and charged.iloc[24:].max() < 1e-6


@pytest.mark.parametrize("market", EVERY_MARKET)
def test_only_the_window_counts_for_the_peak_and_a_day_books_its_share_of_the_month(market):
    overrides = {"market": MARKETS[market], "members.shop.bus": 2}
    assert items(case("bill-peak-window", overrides), "shop") == approx({"peak": 40, "fixed": 3})


@pytest.mark.parametrize("market", ["marginal", "collective", "peer_to_peer", "standalone"])
def test_a_battery_charges_outside_the_window_at_no_peak(market):
    shop = member("shop", load([0, 5]), battery(**LOSSLESS))
    data = with_tariff(scenario([shop], market, slots=2, peak=1), peak_when=[0, 1])
    assert simulate(data).summary()["cost"] == approx(5 * 0.3)


@pytest.mark.parametrize("market", EVERY_MARKET)
def test_every_market_books_the_whole_contract_and_pays_the_dso_its_items(market):
    """In each of two hours the home buys 2 kWh from the roof, and 1 from the grid or none."""
    members = on_a_bus([member("home", load([3, 2])), member("roof", pv([2, 6]))])
    contract = {
        "charges": {"network": {"grid": 0.1, "export": 0.01}},
        "blocks": {0.5: 0.2},
        "fixed": 60,
        "fixed_period": "month",
        "vat": 0.1,
        "to_dso": ["network", "fixed"],
        "incentive": {"price": 0.1, "buyers": 0.2, "sellers": 0.3},
    }
    results = simulate(with_tariff(scenario(members, MARKETS[market], slots=2), **contract))
    traded, bought, sold = (0, 5, 8) if market == "standalone" else (4, 1, 4)
    energy, network = 0.3 * bought + 0.2 * (bought - 0.5), 0.1 * bought
    vat, figures = 0.1 * (energy + network + 4), results.summary()
    assert income_of(results, "grid") == approx(energy + vat - 0.05 * sold - 0.1 * traded, abs=1e-3)
    assert income_of(results, "manager") == approx(0.05 * traded, abs=1e-3)
    assert figures["dso_income"] == approx(network + 0.01 * sold + 4, abs=1e-3)
    assert figures["standalone_dso_income"] == approx(0.5 + 0.08 + 4)
    assert_balanced(results)


def test_a_design_that_is_built_on_one_price_says_what_its_plans_leave_out():
    notes = case("bill-blocks", {"market": "collective"}).run["notes"]
    assert any("plans on one price for all, without blocks" in note for note in notes)


def test_the_incentive_is_split_among_buyers_sellers_and_the_manager():
    results = case("bill-incentive")
    assert costs(results) == approx({"home": 2.38, "roof": -0.70})
    assert income_of(results, "manager") == approx(0.10)


@pytest.mark.parametrize("market", ["marginal", "peer_to_peer", "auction"])
def test_an_incentive_starts_an_engine_that_is_dearer_than_the_grid(market):
    """The engine asks 0.35 less its 0.05. The home bids 0.30 and its 0.05."""
    members = [member("home", load(2)), member("engine", generator(1, 0.35))]
    data = scenario(members, market, slots=1, sell=0.05, buy=0.3)
    data["members"][1]["tariff"] = {"buy": 0.5}
    results = simulate(with_tariff(data, incentive={"price": 0.1}))
    assert costs(results) == approx({"home": 0.6, "engine": -0.05}, abs=1e-5)


def test_a_firm_trade_stays_in_the_tables_and_the_rest_of_the_meter_goes_to_the_grid():
    members = [member("a", load(0.5), forecast=Expects(kw=2)), member("b", pv(2))]
    results = simulate(scenario(members, "mid_market", slots=1, sell=0.1))
    flows = results.flows.set_index("member").loc["a"]
    assert (flows["community_import_kwh"], flows["grid_export_kwh"]) == approx((2, 1.5))
    assert items(results, "a") == approx({"community_import": 0.4, "grid_export": -0.15})


def test_a_balance_group_pays_the_dso_and_vat_on_its_meter():
    """It planned 2 kWh at 0.48 in all, and is 3 short at 1."""
    home = member("a", load(5), forecast=Expects(kw=2))
    data = scenario([home], slots=1, imbalance={"short": 1})
    charges = {"network": {"grid": 0.1}}
    results = simulate(with_tariff(data, charges=charges, to_dso=["network"], vat=0.2))
    metered = {"grid_import": 1.5, "network": 0.5, "vat": 0.4}
    assert items(results, "a") == approx(metered | {"offset_import": -1.44, "imbalance": 3})
    assert results.bills["income"].tolist() == [0]


def test_heat_that_is_not_served_is_replaced_by_the_electricity_that_it_would_have_taken():
    pump = {"type": "heat_pump", "max_kw": 3, "heat_kw": 6, "cop": 3}
    outage = {"type": "outage", "at": "2024-06-03 08:00", "hours": 2}
    booked = items(simulate(scenario([member("a", pump)], "standalone", events=[outage])), "a")
    assert (booked["lost_load"], booked["replacement_energy"]) == approx((12 * 3, 4 * 0.3))


def test_a_stopped_run_remembers_its_blocks_and_its_netting(tmp_path):
    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    sun = pv({"periods": {"10:00": 7, "14:00": 0}})
    members = [member("a", load(1), sun, battery()), member("b", load(2))]
    data = scenario(members, days=4, forecast="noisy")
    data = with_tariff(data, blocks={60: 0.1}, netting="year")
    with pytest.raises(KeyboardInterrupt):
        simulate(data, tmp_path, progress=interrupt)
    assert_same_tables(simulate(data, tmp_path, resume=True), simulate(data))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"tariff.blocks": {500: 0.1, 200: 0.2}}, r"tariff\.blocks: thresholds must rise"),
        ({"tariff.blocks": {200: 0.1, "200": 0.2}}, r"tariff\.blocks: the threshold 200 is given"),
        ({"tariff.blocks": {-1: 0.1}}, r"tariff\.blocks"),
        ({"tariff.incentive.buyers": 0.8}, r"tariff\.incentive\.sellers: .* more than 1"),
        ({"tariff.incentive.buyers": 1.5}, r"tariff\.incentive\.buyers: "),
        ({"tariff.to_dso": ["netwrok"]}, r'tariff\.to_dso: this tariff has no item "netwrok"'),
        ({"members.home.tariff": {"to_dso": ["levy"]}}, r'"home", tariff\.to_dso: .* "levy"'),
        ({"members.home.tariff": {"incentive": {"price": 1}}}, r'"home", tariff\.incentive: '),
        ({"tariff.charges": {"incentive": {"grid": 1}}}, r"tariff\.charges\.incentive: "),
        ({"tariff.netting": "week"}, r"tariff\.netting: "),
        ({"members.roof.shared": True, "members.home.stake": 0}, "every stake is 0"),
        ({"members.roof.shared": True, "members.roof.stake": 2}, r"stake: a shared member has no"),
        ({"market.unused": "key_holders"}, r"market\.unused: only static keys"),
    ],
)
def test_a_contradictory_contract_is_refused_by_its_key(overrides, message):
    with pytest.raises(InputError, match=message):
        case("bill-incentive", overrides)


def test_a_charge_may_still_be_named_incentive_where_the_key_is_not_used():
    charges = {"incentive": {"community": -0.1}}
    results = case("bill-incentive", {"tariff.incentive": None, "tariff.charges": charges})
    assert items(results, "home")["incentive"] == approx(-0.4)


_YEAR = {
    "time": {"start": "2018-01-01", "days": 365},
    "tariff": {
        "buy": 0.2,
        "sell": 0.05,
        "blocks": {200: 0.05, 400: 0.12},
        "peak": 10,
        "peak_period": "month",
        "peak_when": {"periods": {"16:00": 1, "21:00": 0}},
        "fixed": 8,
        "fixed_period": "month",
    },
    "market": "standalone",
    "members": [
        member(
            "h", load({"profile": "H0-A", "annual_kwh": 5000}), pv({"profile": "PV1", "scale": 2})
        )
    ],
}
_BY_PYSAM = [
    *(243.1026, 183.19865, 125.34498, 49.68311, 48.90445, 34.0267),
    *(26.39735, 36.78642, 46.13152, 92.84023, 154.67265, 274.6581),
]
"""Each month's bill by `Utilityrate5` of NREL's PySAM 7.1.1."""


def by_pysam(net_kw):
    rate = pytest.importorskip("PySAM.Utilityrate5").new()
    window = [[2 if 16 <= hour < 21 else 1 for hour in range(24)]] * 12
    tiers = (1, 200, 0.2), (2, 400, 0.25), (3, 1e38, 0.32)
    rate.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    rate.SystemOutput.assign({"gen": np.maximum(net_kw, 0).tolist(), "degradation": [0]})
    rate.Load.load = np.maximum(-net_kw, 0).tolist()
    rate.ElectricityRates.assign(
        {
            "ur_metering_option": 2,
            "ur_monthly_fixed_charge": 8,
            "rate_escalation": [0],
            "ur_ec_sched_weekday": [[1] * 24] * 12,
            "ur_ec_sched_weekend": [[1] * 24] * 12,
            "ur_ec_tou_mat": [[1, tier, most, 0, buy, 0.05] for tier, most, buy in tiers],
            "ur_dc_enable": 1,
            "ur_dc_sched_weekday": window,
            "ur_dc_sched_weekend": window,
            "ur_dc_tou_mat": [[1, 1, 1e38, 0], [2, 1, 1e38, 10]],
            "ur_dc_flat_mat": [[month, 1, 1e38, 0] for month in range(12)],
        }
    )
    rate.execute()
    return list(rate.Outputs.year1_monthly_utility_bill_w_sys)


@pytest.fixture(scope="module")
def year():
    return simulate(_YEAR)


@pytest.mark.slow
def test_a_year_with_blocks_and_a_windowed_peak_is_that_of_nrel_s_pysam(year):
    assert year.statement("h").sum(axis=1).tolist() == approx(_BY_PYSAM, abs=1e-4)


@pytest.mark.slow
def test_those_figures_are_what_pysam_gives(year):
    net_kw = year.devices.groupby("time")["power_kw"].sum().to_numpy()
    assert by_pysam(net_kw) == approx(_BY_PYSAM, abs=1e-4)
