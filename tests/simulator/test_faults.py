"""Small cases just outside the papers', whose right answers are known by hand."""

import numpy as np
import pytest
from pytest import approx

from experiments.reports.pages.run import answer, warnings
from markets import ClearingError
from simulator import InputError, load_scenario, simulate
from tests.generated.units import in_units
from tests.invented import (
    CASES,
    LOSSLESS,
    Expects,
    battery,
    car,
    case,
    costs,
    flexible,
    generator,
    load,
    member,
    pv,
    scenario,
)

SOLVERS = [
    "auto",
    "highs",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("gurobi", "cplex")),
]


def fault(name, overrides=None):
    if (solver := (overrides or {}).get("solver")) in ("gurobi", "cplex"):
        pytest.importorskip({"gurobi": "gurobipy"}.get(solver, solver))
    return case(f"faults/{name}", overrides)


def data_of(name):
    return load_scenario(CASES / "faults" / f"{name}.yaml").resolved()


def output(results, name="engine"):
    return results.devices.query("member == @name")["power_kw"].to_numpy()


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("auction-ignores-panels", {"traded_kwh": 1, "cost": 0}),
        ("lost-load-microgrid", {"cost": 80}),
        ("negative-hour-stops-trade", {"cost": 8.4, "gain": 4.5}),
        ("part-days", {"grid_import_kwh": 12, "cost": 3.6}),
        ("start-with-offset", {"grid_import_kwh": 24, "cost": 8.4}),
        ("trip-in-skipped-hour", {"grid_import_kwh": 15, "cost": 4.5}),
        ("trip-when-midnight-is-skipped", {"cost": 4.8}),
        ("twin-inherits-charge", {"gain": 12}),
        ("twin-pays-imbalance", {"cost": 302.4, "standalone_cost": 302.4}),
        ("units-rupiah", {"traded_kwh": 6, "gain": 9000}),
    ],
)
def test_the_headline_figures(name, figures):
    summary = fault(name).summary()
    assert {key: summary[key] for key in figures} == approx(figures, rel=1e-6, abs=1e-6)


# The baseline


def test_the_gain_is_a_share_of_what_members_would_really_pay():
    assert "2.20 EUR (12.8 %)" in answer(fault("percentage-base"))


@pytest.mark.parametrize("market", ["standalone", "auction", "collective", "distribution"])
@pytest.mark.parametrize("gates", [[], ["09:00"]])
def test_without_trade_inside_every_market_bills_the_meter(market, gates):
    feeder = {"feeder": "ieee33"} if market == "distribution" else {}
    changes = {"market": {"type": market} | feeder, "members.home.bus": 2, "time.days": 1}
    results = fault("twin-pays-imbalance", changes | {"gates.intraday": gates})
    assert list(results.bills["cost"]) == approx([24 * 0.3] * 6)


def test_an_imbalance_section_binds_the_community_but_not_the_twin():
    summary = fault("twin-pays-imbalance", {"imbalance.penalty": 0}).summary()
    assert summary["cost"] == approx(309.715, abs=5e-4)  # As in version 1.0.
    assert summary["standalone_cost"] == approx(302.4)


def test_a_trade_inside_is_firm_and_the_rest_of_the_meter_pays_the_tariff():
    # On its first day a persistent forecaster expects nothing, and on its second 2 kW.
    demand = np.repeat([2, 0.5], 24)
    members = [member("a", load(demand), forecast="persistence"), member("b", pv(2))]
    bills = simulate(scenario(members, "mid_market", days=2)).bills.query("member == 'a'")
    assert list(bills["cost"]) == approx([48 * 0.3, 48 * 0.175 - 36 * 0.05])
    assert list(bills["standalone_cost"]) == approx([48 * 0.3, 12 * 0.3])


def test_an_intraday_gate_knows_that_a_purchase_from_the_grid_is_not_firm():
    # Were the 3 kW that it no longer needs sold at 0.05, the pool would be worth heating.
    home = member("a", load(1), flexible(3, value=0.2), forecast=Expects(kw=4))
    results = simulate(scenario([home], slots=2, gates={"intraday": ["01:00"]}))
    assert results.devices.query("type == 'flexible_load'")["power_kw"].abs().max() == 0


def test_whoever_falls_behind_its_twin_is_made_good():
    # The engine follows the mill's demand up to midnight, and must then ramp down at a loss.
    members = [
        member("mill", load(np.repeat([10, 0], 24))),
        member("engine", generator(12, 0.2, ramp_kw_per_h=2)),
    ]
    results = simulate(scenario(members, days=2))
    ramping_down = (8 + 6 + 4 + 2) * (0.2 - 0.05)
    assert results.summary()["gain"] == approx(240 * (0.3 - 0.2) - ramping_down)
    assert results.by_member()["gain"].min() == approx(0, abs=1e-6)


# Units


def test_large_prices_and_megawatts_give_the_scaled_result():
    assert fault("units-large-prices").summary()["cost"] == approx(1_683_947, abs=0.5)
    in_megawatts = fault("units-megawatts").summary()["cost"]
    in_kilowatts = simulate(in_units(data_of("units-megawatts"), 1e-3, 1)).summary()["cost"]
    assert in_megawatts == approx(-3724, abs=0.5) and in_megawatts == approx(1000 * in_kilowatts)


@pytest.mark.parametrize(("kw", "price"), [(1e-3, 1e-2), (1e4, 1e5)])
@pytest.mark.parametrize(
    ("name", "cost"), [("distribution-withholding", -5.5), ("distribution-voltage", -42.5)]
)
def test_strategic_bids_are_the_same_in_any_units(name, cost, kw, price):
    data = load_scenario(CASES / f"{name}.yaml").resolved()
    results = simulate(in_units(data, kw, price))
    assert costs(results)["microgrid"] / (kw * price) == approx(cost, abs=0.01)


def test_the_default_value_of_lost_load_follows_the_currency():
    results = fault("lost-load-blackout")
    assert results.summary()["cost"] == approx(1536 + 12 * 10 * 32)
    assert "valued at 320 JPY" in results.run["notes"][0]
    chosen = fault("lost-load-blackout", {"imbalance.lost_load_value": 100})
    assert chosen.summary()["cost"] == approx(36 * 32 + 12 * 100)


# Ties


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "market", ["marginal", "collective", "preference", {"type": "collective", "method": "admm"}]
)
def test_of_the_prices_that_clear_the_middle_one_is_taken(solver, market):
    results = fault("tie-price", {"solver": solver, "market": market})
    assert list(results.bills["gain"]) == approx([0.1, 0.1], abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS[:2])
@pytest.mark.parametrize("market", ["marginal", "collective", {"type": "distribution"}])
def test_the_middle_lies_between_the_sellers_cost_and_the_grids_price(solver, market):
    members = [member("a", load(1), bus=2), member("b", generator(1, 0.16), bus=2)]
    market = market | {"feeder": "ieee33"} if isinstance(market, dict) else market
    results = simulate(scenario(members, market, slots=1, solver=solver))
    assert results.prices["price"].to_numpy() == approx((0.16 + 0.3) / 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_of_equally_cheap_schedules_the_most_even_is_taken(solver):
    # The battery takes 10 / 0.95 kWh, evenly over the eight sunny hours.
    spare_kw = 3 - 10 / 0.95 / 8
    gain = 4 * spare_kw * (0.3 - 0.08)
    assert fault("tie-schedule", {"solver": solver}).summary()["gain"] == approx(gain)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_of_two_equal_engines_runs_and_it_is_the_same_under_every_solver(solver):
    engines = [member(name, generator(4, 0.1, min_kw=3, committable=True)) for name in "bc"]
    data = scenario([member("a", load(3.5)), *engines], slots=4, sell=0)
    if solver in ("gurobi", "cplex"):
        pytest.importorskip({"gurobi": "gurobipy"}.get(solver, solver))
    first, other = simulate(data), simulate(in_units(data, 1000, 150) | {"solver": solver})
    assert output(first, "b") + output(first, "c") == approx(3.5)
    assert output(other, "b") == approx(1000 * output(first, "b"))


def test_panels_are_not_curtailed_for_nothing():
    results = simulate(scenario([member("a", pv(2, curtailable=True))], slots=1, sell=0))
    assert list(results.devices["power_kw"]) == [2]


def test_dust_is_no_supply():
    assert list(fault("price-from-dust").prices["price"]) == approx([2, 2, 1])


@pytest.mark.parametrize("method", ["central", "admm"])
def test_without_a_seller_the_grid_sets_the_price(method):
    results = fault("price-without-seller", {"market.method": method})
    assert list(results.prices["price"]) == approx([0.29], abs=1e-5)


# Midnight and the clock


@pytest.mark.parametrize("forecast", ["perfect", {"type": "noisy", "error": 0}])
def test_an_engine_ramps_down_before_a_midnight_at_which_it_must_rest(forecast):
    power = output(fault("ramp-over-midnight", {"forecast": forecast}))
    assert power[21:25] == approx([6, 4, 2, 0]) and power[29:33] == approx([0, 2, 4, 6])


def test_after_an_outage_an_engine_starts_at_its_least_and_ramps():
    assert output(fault("ramp-after-outage"))[23:28] == approx([0, 7, 8, 9, 10])
    changes = {"events.0.hours": 4, "gates.intraday": ["12:00"]}
    assert output(fault("ramp-after-outage", changes))[11:16] == approx([0, 7, 8, 9, 10])


def test_an_engine_ramps_down_in_time_for_its_owners_connection():
    mill = member(
        "engine", generator(10, 0.1, ramp_kw_per_h=2), load(np.repeat([10, 0], 24)), connection_kw=4
    )
    assert output(simulate(scenario([mill], days=2)))[2 * 22 : 2 * 26 : 2] == approx([8, 6, 4, 2])


def test_limits_that_no_ramp_can_follow_are_refused_with_the_time():
    engine = generator([9, 9, 3], 0.1, min_kw=[8, 8, 1], ramp_kw_per_h=1)
    with pytest.raises(InputError, match=r"cannot follow its min_kw and max_kw after .* 01:00"):
        load_scenario(scenario([member("a", engine)], slots=3))


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize(
    ("start", "zone", "leave", "back"),
    [
        ("2024-03-30", "Europe/Berlin", "02:15", "02:45"),
        ("2024-10-26", "Europe/Berlin", "01:00", "02:30"),
        ("2024-09-07", "America/Santiago", "00:00", "01:00"),
        ("2024-04-05", "America/Santiago", "23:00", "01:00"),
        ("2024-03-29", "America/Nuuk", "23:00", "24:00"),
    ],
)
def test_a_trip_takes_its_energy_on_every_day(step, start, zone, leave, back):
    time = {"start": start, "days": 3, "timezone": zone, "step": step}
    results = simulate(scenario([member("a", car(6, leave, back, **LOSSLESS))], time=time))
    assert list(results.bills["cost"]) == approx([6 * 0.3] * 3)


def test_a_part_day_bears_its_part_of_the_peak_charge():
    results = fault("part-days", {"tariff.peak": 1})
    assert list(results.bills["cost"]) == approx([6 * 0.3 + 0.5 * 0.5] * 2)


def test_a_part_day_takes_what_a_flexible_load_can_in_its_hours():
    mornings = {"periods": {"08:00": 4, "12:00": 0}}
    results = fault("part-days", {"members.home.devices.0.max_kw": mornings})
    assert list(results.bills["cost"]) == approx([0, 3.6])


# Unserved energy


def test_a_flexible_load_pays_for_unserved_energy_as_a_fixed_one_does():
    results = fault("lost-load-flexible")
    assert costs(results) == approx({"fixed": 21.6, "flexible": 21.6})
    assert list(results.events.query("event == 'unserved'")["detail"]) == ["6 kWh"] * 2


def test_load_that_a_market_sheds_is_logged():
    results = fault("lost-load-microgrid", {"members.campus.connection_kw": 0.5})
    assert list(results.events.query("event == 'unserved'")["detail"]) == ["0.5 kWh"]
    assert costs(results)["campus"] == approx(16 + 0.5 * 32 + 0.5 * 320)


# Gaps


@pytest.fixture(scope="module")
def least_cost():
    """Every hour is a problem of its own, so all 64 commitments can be tried."""
    sizes, prices = np.arange(10, 16), 0.1 + 0.003 * np.arange(6)
    total = 0.0
    for demand in data_of("gap-called-zero")["members"][0]["devices"][0]["power"]:
        hourly = []
        for running in (np.arange(64)[:, None] >> np.arange(6) & 1).astype(bool):
            least, room = 0.9 * sizes * running, 0.1 * sizes * running
            missing = max(demand - least.sum(), 0)
            more = np.clip(missing - (np.cumsum(room) - room), 0, room)
            hourly.append((least + more) @ prices + 0.3 * (missing - more.sum()))
        total += min(hourly)
    return total


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("limit", [{"gap": 0.3}, {"node_limit": 1}, {"time_limit": 0.003}, {}])
def test_a_gap_is_never_less_than_the_distance_to_the_optimum(least_cost, solver, limit):
    pytest.importorskip({"gurobi": "gurobipy", "cplex": "cplex"}.get(solver, "highspy"))
    try:
        results = fault("gap-called-zero", {"solver": {"name": solver} | limit})
    except ClearingError as error:
        assert "time_limit" in limit and "time" in str(error)
        return
    cost, gap = results.summary()["cost"], results.clearings["gap"][0]
    assert not gap < cost / least_cost - 1 - 1e-6
    assert limit or cost == approx(least_cost)
    assert bool(warnings(results)) or cost == approx(least_cost, rel=1e-5)


def test_a_baseline_that_was_cut_short_is_told():
    engines = [generator(9 + n, 0.1 + n / 300, min_kw=8.5 + n, committable=True) for n in range(6)]
    demand = np.random.default_rng(0).uniform(5, 60, 24)
    data = scenario([member("a", load(demand), battery(1, 1), *engines)], sell=0)
    results = simulate(data | {"solver": {"gap": 0.3}})
    assert any("stand-alone plans were cut short" in text for text in warnings(results))
