"""Members' own tariffs, charges, VAT and monthly peaks. Figures are hand arithmetic unless said."""

import numpy as np
import pytest
from pytest import approx

from markets.kit.dispatch import least_cost
from markets.kit.dispatch.one_way import MeterDirections
from simulator import InputError, load_scenario, simulate
from tests.every_market import MARKETS
from tests.generated.checks import assert_alike
from tests.generated.units import in_units
from tests.invented import (
    LOSSLESS,
    assert_balanced,
    assert_same_tables,
    battery,
    case,
    costs,
    load,
    member,
    pv,
    random_members,
    scenario,
)
from tests.marks import slow_after
from tests.whole_week import least_cost_on_own_tariffs

TAKERS = (
    *("marginal", "auction", "mid_market", "supply_demand_ratio", "bill_sharing"),
    *("peer_to_peer", "sharing_keys", "standalone"),
)
OTHERS = "collective", "admm", "preference", "supply_demand", "distribution"


def items(results, name):
    return results.statement(name).sum().to_dict()


def mixed_community(seed, count, days=1):
    rng, hour = np.random.default_rng(seed), np.arange(24)
    tariffs = {
        "flat": {"buy": 0.34, "sell": 0.07},
        "night": {"buy": np.where(hour < 6, 0.18, 0.38).tolist(), "sell": 0.05},
        "spot": {"buy": rng.uniform(0.15, 0.45, 24).tolist(), "sell": 0.03},
        "old": {"buy": 0.27, "sell": 0.2},
    }
    members = random_members(seed, count, kinds=("battery",))
    for number, each in enumerate(members):
        each["tariff"] = list(tariffs)[number % 4]
    data = scenario(members, days=days, tariffs=tariffs)
    data["tariff"]["charges"] = {"network": {"community": 0.02}}
    return data


def test_a_bill_has_each_charge_and_its_vat():
    results = case("bill-itemised")
    assert costs(results) == approx({"buyer": 2.784, "seller": -0.48})
    assert costs(results, "standalone_cost") == approx({"buyer": 3.6, "seller": -0.2})
    expected = {"grid_import": 1.2, "network": 0.6, "levy": 0.12, "vat": 0.384}
    assert items(results, "buyer") == approx(expected | {"community_import": 0.48})


@pytest.mark.parametrize("market", ["marginal", "auction", "peer_to_peer"])
def test_the_sun_goes_to_the_dearer_tariff_and_the_cheaper_is_not_resold(market):
    results = case("bill-own-tariffs", {"market": market})
    assert (results.summary()["cost"], results.summary()["standalone_cost"]) == approx((0.6, 1.3))
    assert results.prices["price"].tolist() == approx([0.4])
    assert results.flows["community_import_kwh"].tolist() == approx([0, 2, 0])


def test_monthly_peaks_are_those_of_nrel_s_pysam():
    statement = case("bill-monthly-peak").statement("h")
    energy = statement["grid_import"] + statement["grid_export"]
    assert energy.tolist() == approx([149.015123, 111.112406])
    assert statement["peak"].tolist() == approx([24.346494, 21.097012])


@pytest.mark.parametrize("market", [*TAKERS, *OTHERS])
def test_every_market_takes_a_common_tariff_with_charges_a_fixed_part_and_vat(market):
    """The home imports 48 kWh, at 0.2 and 0.05, and each member pays 0.5 a day."""
    tariff = {"buy": 0.2, "vat": 0.1, "fixed": 0.5, "charges": {"network": {"grid": 0.05}}}
    members = [member("a", load(1), bus=2), member("b", load(0), bus=2, tariff={"fixed": 1})]
    results = simulate(scenario(members, MARKETS[market], days=2) | {"tariff": tariff})
    assert costs(results) == approx({"a": 14.3, "b": 2.2}, abs=1e-3)
    booked = results.ledger.query("payee == 'grid'").groupby("item")["amount"].sum().to_dict()
    assert booked == approx({"grid_import": 9.6, "network": 2.4, "fixed": 3, "vat": 1.5}, abs=1e-3)
    assert results.summary()["gain"] == approx(0, abs=1e-3)


@pytest.mark.parametrize("market", OTHERS)
def test_a_market_with_one_tariff_refuses_others_and_names_those_that_take_them(market):
    data = scenario([member("a", load(1), bus=2, tariff={"buy": 0.2})], MARKETS[market])
    with pytest.raises(InputError, match=r'"a", tariff: .* These can: auction, .*marginal'):
        load_scenario(data)


@pytest.mark.parametrize("market", ["marginal", "auction", "peer_to_peer", "mid_market"])
def test_nothing_is_traded_whose_charges_outweigh_its_saving(market):
    data = scenario([member("a", load(1)), member("b", pv(1))], market, slots=2)
    data["tariff"]["charges"] = {"network": {"grid": 0.1, "community": [0.2, 0.5]}}
    results = simulate(data)
    assert results.community["traded_kwh"].tolist() == approx([1, 0])
    assert results.summary()["cost"] == approx(0.2 + 0.4 - 0.05)


@pytest.mark.parametrize("market", TAKERS)
@pytest.mark.parametrize("look_ahead", [0, "24h"])
@pytest.mark.parametrize("meter", ["community", "member"])
def test_a_day_pays_for_the_rise_of_its_month_s_peak(market, look_ahead, meter):
    """Peaks of 3, 2 and 4 kW in June, and of 2 kW in July."""
    power = np.repeat([3, 2, 4, 2], 24).tolist()
    data = scenario([member("a", load(power))], market, days=4, buy=0, sell=0, peak=10)
    data["time"] |= {"start": "2024-06-28", "look_ahead": look_ahead}
    data["tariff"] |= {"peak_period": "month", "peak_meter": meter, "vat": 0.5}
    results = simulate(data)
    assert results.bills["cost"].tolist() == approx([45, 0, 15, 30])
    assert results.bills["standalone_cost"].tolist() == approx([45, 0, 15, 30])
    assert items(results, "a") == approx({"peak": 60, "vat": 30})


@pytest.mark.parametrize("market", ["marginal", "collective", "peer_to_peer", "standalone"])
def test_a_battery_does_not_shave_a_peak_that_its_month_has_paid_for(market):
    """The first day needs 5 kW throughout. On the second, shaving 4 kW would only wear it."""
    home = member("a", load([5] * 24 + [1] * 23 + [4]), battery(**LOSSLESS, wear_cost=0.01))
    data = scenario([home], market, days=2, peak=10)
    results = simulate(load_scenario(data, {"tariff.peak_period": "month"}))
    assert results.bills["cost"].tolist() == approx([120 * 0.3 + 50, 27 * 0.3])


@pytest.mark.parametrize("market", ["marginal", "peer_to_peer", "sharing_keys"])
def test_a_member_s_own_peak_is_on_its_own_meter_and_steers_its_battery(market):
    members = [
        member("own", load([0, 4]), battery(**LOSSLESS), tariff={"peak": 1}),
        member("pooled", load([3, 1])),
    ]
    results = simulate(scenario(members, market, slots=2, peak=0.1))
    assert costs(results) == approx({"own": 1.2 + 2, "pooled": 1.2 + 0.3})


@pytest.mark.parametrize(
    ("seed", "count"),
    slow_after(2, [(0, 5), (1, 5), *((seed, 12) for seed in (2, 3, 4, 5, 9))]),
)
def test_mixed_tariffs_come_within_half_a_percent_of_a_milp_written_apart(seed, count):
    data = mixed_community(seed, count)
    results, tariffs = simulate(data), data["tariffs"]
    best = least_cost_on_own_tariffs(data["members"], tariffs, 0.02)
    turnover = 0.0
    for each in data["members"]:
        given = [d for d in each["devices"] if d["type"] != "battery"]
        net = sum(np.array(d["power"]) * (1 if d["type"] == "load" else -1) for d in given)
        tariff = tariffs[each["tariff"]]
        turnover += abs(net * np.where(net > 0, tariff["buy"], tariff["sell"])).sum()
    cost, clearing = results.summary()["cost"], results.clearings.iloc[0]
    exact = clearing["status"] == "optimal"
    assert -1e-4 < cost - best < (1e-4 if exact else 0.005 * turnover)
    assert exact or cost - best <= clearing["gap"] * abs(best) + 1e-4
    assert exact or count > 5
    flows = results.flows
    imports, exports = (
        flows.filter(regex=f"^(grid|community)_{way}").sum(axis=1) for way in ("im", "ex")
    )
    assert np.minimum(imports, exports).max() < 1e-6
    assert results.summary()["members_worse_off"] == 0
    assert_balanced(results)


@pytest.fixture(params=["thorough", "brief"])
def either_search(request, monkeypatch):
    """The brief search is otherwise only for large communities."""
    if request.param == "brief":
        monkeypatch.setattr(least_cost, "_MOST_FOR_THOROUGH", 0)


@pytest.mark.usefixtures("either_search")
def test_the_search_for_directions_ends_alike_in_other_units_and_in_another_order():
    data = mixed_community(3, 12)
    results = simulate(data)
    assert results.clearings["status"][0] == "local_optimum"
    assert_alike(results, simulate(in_units(data, 1000, 0.01)), 1000, 0.01)
    assert costs(simulate(data | {"members": data["members"][::-1]})) == approx(costs(results))


@pytest.mark.usefixtures("either_search")
def test_a_bad_rounding_gives_way_to_the_directions_of_standing_alone(monkeypatch):
    """All meters are rounded to import, which leaves the stores nothing to sell."""
    monkeypatch.setattr(MeterDirections, "_rounded", lambda _, bound, alone: alone & False)
    monkeypatch.setattr(MeterDirections, "_proposals", lambda *_: iter(()))
    tariffs = {"a": {"buy": [0.1] * 12 + [0.5] * 12}, "b": {"buy": [0.2] * 12 + [0.6] * 12}}
    tariffs = {name: own | {"sell": [0.05] * 12 + [0.45] * 12} for name, own in tariffs.items()}
    members = [member(f"m{n}", load(0.1), battery(), tariff="ab"[n % 2]) for n in range(10)]
    results = simulate(scenario([*members, member("buyer", load(1), tariff="b")], tariffs=tariffs))
    assert results.clearings["status"][0] == "local_optimum"
    assert results.bills["cost"].sum() < results.bills["standalone_cost"].sum() - 0.1


@pytest.mark.parametrize("market", slow_after(2, TAKERS))
def test_under_errors_the_meter_is_billed_on_its_own_tariff_and_statements_add_up(market):
    data = mixed_community(3, 4, days=2) | {"market": market, "forecast": "noisy"}
    data["tariff"] |= {"vat": 0.2, "fixed": 0.3, "peak": 2, "peak_period": "month"}
    results = simulate(data | {"gates": {"intraday": ["12:00"]}})
    assert_balanced(results)
    for each in data["members"]:
        name, tariff = each["name"], data["tariffs"][each["tariff"]]
        flows, bill = results.flows.query("member == @name"), items(results, name)
        daily = results.statement(name, "day").sum(axis=1)
        assert daily.tolist() == approx(results.bills.query("member == @name")["cost"].tolist())
        net = flows["planned_export_kwh"] + flows["imbalance_kwh"] - flows["firm_export_kwh"]
        assert bill["grid_import"] == approx(np.maximum(-net, 0) @ np.resize(tariff["buy"], 48))
        taxed = sum(bill.get(item, 0) for item in ("grid_import", "network", "fixed", "peak"))
        assert bill["vat"] == approx(0.2 * taxed)
    peaks = results.ledger.query("item == 'peak'")
    paid = peaks["amount"] @ np.where(peaks["payee"] == "grid", 1, -1)
    meters = results.devices.groupby(["time", "member"])["power_kw"].sum().unstack()
    highest = -meters.min().sum() if market == "standalone" else -meters.sum(axis=1).min()
    assert paid == approx(2 * highest)


def test_a_stopped_run_remembers_its_month_s_peaks(tmp_path):
    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    data = mixed_community(3, 4, days=4) | {"market": "sharing_keys", "forecast": "noisy"}
    data["tariff"] |= {"peak": 2, "peak_period": "month"}
    data["tariffs"]["flat"]["peak"] = 5
    with pytest.raises(KeyboardInterrupt):
        simulate(data, tmp_path, progress=interrupt)
    assert_same_tables(simulate(data, tmp_path, resume=True), simulate(data))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"members.cheap.tariff": "budgte"}, r'"cheap", tariff: unknown tariff "budgte".*"budget"'),
        ({"tariff.vat": 19}, r"tariff\.vat: "),
        ({"tariff.charges": {"peak": {"grid": 1}}}, r"tariff\.charges\.peak: the ledger has"),
        ({"tariffs.budget": {"peak": 1, "peak_meter": "community"}}, r"tariff\.peak_meter: only"),
        ({"market.search": "all_optima"}, r"market\.search: all_optima needs one tariff"),
    ],
)
def test_a_faulty_tariff_is_refused_at_its_place(overrides, message):
    with pytest.raises(InputError, match=message):
        case("bill-own-tariffs", overrides)


@pytest.mark.slow
def test_the_same_method_serves_a_day_on_which_the_grid_pays_more_than_it_asks():
    """In these four hours 20 stores are tempted."""
    tariff = {"buy": [0.3] * 11 + [0.02] * 4 + [0.3] * 9, "sell": 0.08}
    members = [
        member(f"m{n}", load(1 + n / 20), pv(n % 3), battery(4 + n, 2, initial_kwh=0), tariff="all")
        for n in range(20)
    ]
    results = simulate(scenario(members, **tariff, tariffs={"all": {}}))
    best = least_cost_on_own_tariffs(members, {"all": tariff}, 0, gap=1e-4)
    assert results.summary()["cost"] == approx(best, abs=0.1)
    assert results.summary()["members_worse_off"] == 0


def test_a_committable_generator_keeps_its_minimum_among_many_tempted_meters():
    data = mixed_community(3, 12)
    engine = {"type": "generator", "max_kw": 6, "min_kw": 4, "cost": 0.22, "committable": True}
    data["members"].append(member("engine", engine))
    results = simulate(data)
    power = results.devices.query("member == 'engine'")["power_kw"]
    assert ((power < 1e-6) | (power > 4 - 1e-6)).all() and power.max() > 0
    assert results.summary()["cost"] < simulate(mixed_community(3, 12)).summary()["cost"]
