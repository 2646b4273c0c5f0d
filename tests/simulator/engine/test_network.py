import numpy as np
import pytest
from pytest import approx

from experiments import compare, figures, sweep
from experiments.reports.pages import run
from simulator import InputError, Simulation, load_scenario, simulate
from tests.every_market import BUILT_IN
from tests.invented import (
    assert_balanced,
    assert_same_tables,
    battery,
    car,
    load,
    member,
    pv,
    random_members,
    scenario,
)
from tests.markets.network.feeders import behind, line, nodal_flow, random_feeder
from tests.marks import slow_after

ONE_LINE = {"base_kv": 1, "lines": [line(1, 2, 1.0, max_a=80 / 3**0.5)]}


def by_member(results, column):
    return results.table("envelopes").groupby("member")[column].mean().to_dict()


def test_one_resistive_line_by_hand():
    # 90 kW arrive at 0.9 kV with 100 kW sent, and 110 kW leave at 1.1 kV with 100 kW received.
    home = member("home", load([90, 0, 0]), pv([0, 110, 0]), bus=2)
    results = simulate(scenario([home], slots=3, network={"feeder": ONE_LINE}))
    assert results.table("voltages")["voltage_pu"].tolist() == approx([1, 0.9, 1, 1.1, 1, 1])
    branches = results.table("branches")
    assert branches["loading"].tolist() == approx([1.25, 1.25, 0], abs=1e-7)
    assert branches["loss_kw"].tolist() == approx([10, 10, 0], abs=1e-6)
    assert set(zip(branches["branch"], branches["kind"], strict=True)) == {("1-2", "line")}
    assert results.summary()["violation_hours"] == 2 and not results.run["notes"]


def test_a_transformers_tap_and_the_source_set_the_voltage_at_no_load():
    transformer = {"kva": 100, "tap_percent": -2.5, "iron_loss_kw": 0.3}
    feeder = ONE_LINE | {"transformer": transformer, "source_pu": 1.014}
    found = simulate(scenario([member("a", load(0), bus=2)], network={"feeder": feeder})).summary()
    assert found["highest_voltage_pu"] == approx(1.014 / 0.975, abs=1e-4)
    assert found["losses_kwh"] == approx(24 * 0.3 * 1.04**2, rel=1e-3)


@pytest.mark.parametrize("meshed", [False, True])
def test_the_flow_of_the_meters_agrees_with_a_second_method(meshed):
    feeder, members = random_feeder(1, meshed=meshed), random_members(1, 11)
    for number, each in enumerate(members):
        each["bus"], each["devices"][0]["kvar_per_kw"] = number + 2, 0.4
    results = simulate(scenario(members, network={"feeder": feeder}, forecast="noisy"))
    devices = results.devices
    devices["kva"] = devices["power_kw"] * np.where(devices["type"] == "load", 1 + 0.4j, 1)
    kva = devices.groupby(["member", "time"])["kva"].sum().unstack()
    kva = np.vstack([np.zeros(24), kva.loc[[each["name"] for each in members]]])
    voltage, loading = nodal_flow(feeder, kva)
    ours = results.table("voltages").pivot(index="bus", columns="time", values="voltage_pu")
    assert ours.loc[list(map(str, range(1, 13)))].to_numpy() == approx(voltage, abs=1e-7)
    assert results.table("branches")["loading"].to_numpy() == approx(loading.T.ravel(), abs=1e-6)


def test_a_flow_without_a_solution_is_counted_and_named():
    # The line can carry 250 kW at most.
    home = member("home", load([90, 300, 0]), bus=2)
    results = simulate(scenario([home], slots=3, network={"feeder": ONE_LINE}))
    found = results.summary()
    assert (found["unconverged_flows"], found["violation_hours"]) == (1, 2)
    assert (found["lowest_voltage_pu"], found["losses_kwh"]) == approx((0.9, 10))
    assert results.events.query("event == 'flow_not_converged'")["detail"].tolist() == [
        "2024-06-03 01:00"
    ]
    assert "first at 2024-06-03 01:00" in " ".join(run.warnings(results))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"members.a.bus": 7}, 'member "a", bus: unknown bus 7. The feeder\'s buses are 1, 2'),
        ({"members.a.bus": None}, 'member "a", bus: a member on a feeder needs this'),
        ({"network.voltage": [1.1, 0.9]}, "network.voltage: the lowest voltage must come first"),
        ({"network.control": "envelopes", "network.voltage": [1.01, 1.1]}, "no envelope is safe"),
        ({"network.feeder.transformer": {"kva": 9, "bus": 2}}, "have a bus 2 already"),
    ],
)
def test_faults_are_refused_at_load_time(change, message):
    data = scenario([member("a", load(1), bus=2)], network={"feeder": ONE_LINE})
    with pytest.raises(InputError, match=message):
        load_scenario(data, change)


def test_a_population_is_spread_over_the_buses_whatever_the_order_of_entries():
    members = [member("b", load(1), count=3, bus="spread"), member("a", load(1), bus="spread")]
    for listed in (members, members[::-1]):
        loaded = load_scenario(scenario(listed, network={"feeder": random_feeder(0, 4)}))
        buses = {each.name: each.bus for each in loaded.members}
        assert buses == {"a": "2", "b-1": "3", "b-2": "4", "b-3": "2"}


@pytest.mark.parametrize("market", BUILT_IN)
def test_under_every_market_an_even_split_shares_what_small_members_leave(market):
    members = [member("small", pv(2)), member("big", pv(9)), member("huge", pv(20), load(1))]
    results = simulate(behind(10, members, market, slots=1))
    assert by_member(results, "export_kw") == approx({"small": 2, "big": 4, "huge": 4}, abs=0.01)
    curtailed = {"small": 0, "big": 5, "huge": 15}
    assert by_member(results, "curtailed_kwh") == approx(curtailed, abs=0.01)
    found = results.summary()
    assert (found["curtailed_kwh"], found["highest_loading"]) == approx((20, 1), abs=0.011)
    assert found["violation_hours"] == 0
    assert results.by_member()["standalone_cost"]["big"] == approx(-4 * 0.05, abs=1e-3)


def test_the_largest_total_goes_to_whoever_is_nearest_to_the_source():
    feeder = {"base_kv": 1, "lines": [line(1, 2, 0.5), line(2, 3, 0.5)]}
    members = [member("near", pv(500), bus=2), member("far", pv(500), bus=3)]
    network = {"feeder": feeder, "control": "envelopes", "voltage": [0.95, 1.05]}
    even, largest = (
        by_member(simulate(scenario(members, slots=1, network=network | split)), "export_kw")
        for split in ({}, {"split": "largest_total"})
    )
    # Alone at 1.05 kV, the near one sends 100 A through half an ohm.
    assert largest == approx({"near": 105, "far": 0}, rel=0.01, abs=1e-3)
    assert even["near"] == approx(even["far"]) and 34 < even["far"] < 35


def test_a_battery_takes_what_the_envelope_would_spill():
    home = member("home", pv([10, 0, 0]), battery(4, 5, charge_efficiency=1))
    results = simulate(behind(5, [home], slots=3))
    assert results.summary()["curtailed_kwh"] == approx(1, abs=0.01)


def test_panels_are_not_made_curtailable_for_a_negative_price():
    results = simulate(behind(5, [member("home", pv([10, 3]))], slots=2, sell=-0.1))
    assert results.devices["power_kw"].tolist() == approx([5, 3], abs=0.01)


def test_needs_come_before_wishes_and_cars_charge_around_them():
    cars = [member(f"car-{n}", car(15)) for n in range(3)]
    cheap = {"periods": {"02:00": 0.1, "04:00": 0.3}}
    data = behind(15, [*cars, member("bakery", load(9))], buy=cheap)
    found = simulate(data).summary()
    assert (found["curtailed_kwh"], found["violation_hours"]) == (0, 0)
    assert found["peak_kw"] == approx(15, abs=0.02)
    free = simulate(load_scenario(data, {"network.control": "none"})).summary()
    assert free["peak_kw"] == approx(30) and free["violation_hours"] == 2
    assert found["grid_import_kwh"] == approx(free["grid_import_kwh"])


def test_demand_that_does_not_fit_is_shed_and_priced():
    results = simulate(behind(6, [member("a", load(2)), member("b", load(7))], slots=1))
    assert by_member(results, "shed_kwh") == approx({"a": 0, "b": 3}, abs=0.01)
    lost = results.ledger.query("item == 'lost_load'")
    assert lost["payer"].tolist() == ["b"] and lost["amount"].sum() == approx(9, abs=0.03)


def test_a_car_whose_envelope_is_too_tight_still_takes_nearly_all_of_it():
    cheap = {"periods": {"02:00": 0.1, "04:00": 0.3}}
    results = simulate(behind(1, [member("a", car(18))], buy=cheap))
    assert results.summary()["grid_import_kwh"] == approx(15, rel=0.08)
    assert "envelope_too_tight" in set(results.events["event"])


def test_envelopes_that_never_bind_change_nothing():
    data = behind(1e4, random_members(3, kinds=("battery", "ev", "generator")), days=2)
    free = simulate(load_scenario(data, {"network.control": "none"}))
    assert simulate(data).bills["cost"].to_numpy() == approx(free.bills["cost"], abs=1e-6)


@pytest.mark.parametrize("split", ["even", "largest_total"])
@pytest.mark.parametrize("seed", slow_after(1, range(6)))
def test_nothing_within_the_envelopes_breaks_a_limit_and_little_more_would(seed, split):
    rng, feeder = np.random.default_rng(seed), random_feeder(seed, meshed=seed % 3 == 2)
    members = [
        member(f"m{bus:02}", battery(50, rng.uniform(15, 60)), load(2, kvar_per_kw=0.3), bus=bus)
        for bus in range(2, 13)
    ]
    network = {"feeder": feeder, "control": "envelopes", "split": split, "voltage": [0.93, 1.05]}
    granted = simulate(scenario(members, slots=1, network=network)).table("envelopes")
    most_in, most_out = granted[["import_kw"]].to_numpy(), granted[["export_kw"]].to_numpy()
    corners = np.arange(2**11) >> np.arange(11)[:, None] & 1
    shares = np.hstack([corners, rng.random((11, 500))])

    def excess(kw):
        kva = np.hstack([kw, kw - 0.6j])  # With the loads off, and on.
        voltage, loading = nodal_flow(feeder, np.vstack([0 * kva[0], kva]))
        return max(voltage.max() - 1.05, 0.93 - voltage.min(), loading.max() - 1)

    assert excess(shares * most_out - (1 - shares) * most_in) <= 0
    assert excess(corners * most_out * 1.03 - (1 - corners) * most_in) > 0
    assert excess(corners * most_out - (1 - corners) * most_in * 1.03) > 0


def troubled(**keys):
    members = random_members(5, kinds=("battery", "ev", "flexible"))
    time = {"start": "2024-10-26", "days": 3, "timezone": "Europe/Berlin", "look_ahead": "6h"}
    for device in (d for each in members for d in each["devices"]):
        if isinstance(power := device.get("power"), list):
            device["power"] = {"periods": {f"{h:02}:00": kw for h, kw in enumerate(power)}}
    events = [{"type": "outage", "probability": 0.2, "hours": 5}]
    gates = {"intraday": ["11:00"]}
    return behind(9, members, forecast="noisy", gates=gates, events=events, **keys) | {"time": time}


@pytest.mark.slow
def test_meters_obey_the_envelopes_through_errors_outages_and_a_resume(tmp_path):
    results = simulate(troubled())
    assert_balanced(results)
    envelopes = results.table("envelopes").set_index(["time", "member"])
    net = results.devices.groupby(["time", "member"])["power_kw"].sum()
    assert net.between(-envelopes["import_kw"] - 1e-6, envelopes["export_kw"] + 1e-6).all()
    found = results.summary()
    assert found["violation_hours"] == 0 and found["curtailed_kwh"] > 1
    assert (results.events["event"] == "envelopes_published").sum() == 6

    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(troubled(), tmp_path, progress=stop)
    assert_same_tables(simulate(troubled(), tmp_path, resume=True), results)


def test_the_dso_is_an_agent_whose_envelopes_can_be_read():
    simulation = Simulation(behind(5, [member("home", pv(9))], days=2))
    simulation.step()
    assert simulation.dso in simulation.agents and simulation.dso is not simulation.operator
    assert simulation.dso.envelopes["home"].most_out == approx(np.full(24, 5), abs=0.01)


def test_sweeps_comparisons_and_reports_carry_the_feeders_figures():
    data = behind(5, [member("home", pv(9))], slots=2)
    swept = sweep({"scenario": data, "grid": {"network.control": ["none", "envelopes"]}}, workers=0)
    assert swept.summary()["violation_hours"].tolist() == [2, 0]
    compared = compare(data, ["marginal", "auction"])
    assert compared.table["curtailed_kwh"].tolist() == approx([8, 8], abs=0.02)
    assert "highest_loading" in figures(compared)
    assert {"network_voltage", "network_loading"} <= set(figures(compared.results["auction"]))
