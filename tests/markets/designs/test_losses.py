import json

import numpy as np
import pytest
from pytest import approx

from markets import ClearingError
from markets.network import ieee33
from simulator import InputError, load_scenario, simulate
from tests.invented import (
    Expects,
    assert_balanced,
    battery,
    case,
    costs,
    generator,
    load,
    member,
    pv,
    random_members,
    scenario,
)
from tests.markets.network.feeders import line, random_feeder
from tests.marks import slow_after

ONE_LINE = {"base_kv": 1, "lines": [line(1, 2, 1.0)]}


def on_33_buses(scale, generators, voltage):
    members = [
        member(f"l{bus}", load(scale * kw, kvar_per_kw=kvar / kw), bus=bus)
        for _, bus, _, _, kw, kvar in ieee33.LINES
    ]
    members += [member(f"g{bus}", generator(kw, cost), bus=bus) for bus, kw, cost in generators]
    market = {"type": "distribution", "feeder": "ieee33", "voltage": voltage, "losses": True}
    return simulate(scenario(members, market, slots=1, buy=0.1, sell=0.1))


def test_prices_with_losses_are_those_of_pandapowers_optimal_power_flow(sample_data):
    for known in json.loads((sample_data / "networks" / "ieee33_ac_opf.json").read_text()).values():
        results = on_33_buses(known["scale"], known["gens_bus_maxkw_cost"], known["voltage"])
        buses = results.table("feeder").astype({"bus": int}).sort_values("bus")
        assert buses["price"].to_numpy() == approx(np.array(known["lmp"]), rel=1e-3)
        assert buses["voltage_pu"].to_numpy() == approx(np.array(known["vm"]), abs=1e-4)
        assert results.clearings["objective"][0] == approx(known["cost"], rel=1e-3)
        # At the upper limit of voltage, the relaxation would gain by inventing losses.
        relaxation_is_exact = max(known["vm"]) < known["voltage"][1] - 1e-4
        assert (results.clearings["status"][0] == "optimal") == relaxation_is_exact


def on_one_line(*devices, losses=True, feeder=ONE_LINE, voltage=(0.8, 1.2), **keys):
    market = {"type": "distribution", "losses": losses}
    network = {"feeder": feeder, "voltage": voltage}
    data = scenario([member("far", *devices, bus=2)], market, slots=2, network=network, **keys)
    return simulate(data)


@pytest.mark.parametrize(
    "keys", [{}, {"gates": {"intraday": ["01:00"]}, "forecast": Expects(kw=90)}]
)
def test_on_one_resistive_line_the_price_and_the_losses_are_known(keys):
    # 100 A reach the far end at 0.9 kV. A further kW there takes 1 / (2·0.9 − 1) at the source.
    results = on_one_line(load(90), **keys)
    assert results.prices.query("node == '2'")["price"].to_numpy() == approx(0.3 / 0.8)
    assert results.clearings["objective"][0] == approx(2 * 100 * 0.3)
    assert results.summary()["losses_kwh"] == approx(20)
    paid = results.ledger.groupby(["payer", "payee", "item"])["amount"].sum()
    assert paid["dso", "grid", "network_losses"] == approx(20 * 0.3)
    refunded = paid.get(("dso", "community", "congestion_rent"), 0)
    assert paid["community", "dso", "congestion_rent"] - refunded == approx(180 * (0.375 - 0.3))
    assert_balanced(results)


def test_a_feeder_clears_with_losses_where_the_linear_voltage_would_be_too_high():
    # 110 kW raise the linear voltage to 1.11 pu, and the real one to 1.1.
    assert on_one_line(pv(110), voltage=(0.9, 1.105)).summary()["highest_voltage_pu"] == approx(1.1)


@pytest.mark.parametrize(
    ("device", "losses", "limit", "message"),
    [
        (pv(150), False, {}, "voltage limits .* 0.05 pu. .* make generation curtailable"),
        (pv(150), True, {}, "voltage limits .* make generation curtailable"),
        (load(150), False, {}, "voltage limits .* load can be shed"),
        (pv(50), False, {"max_kw": 40}, "line to bus 2 .* 10 kW. .* curtailable"),
        (load(50), False, {"max_kw": 40}, "line to bus 2 .* 10 kW. .* load can be shed"),
        (load(95), True, {}, "once losses .* lowest voltage at bus 2 .* load can be shed"),
        (load(50), True, {"max_kw": 51}, "once losses .* branch to bus 2 .* load can be shed"),
    ],
)
def test_the_advice_on_a_violation_points_the_right_way(device, losses, limit, message):
    feeder = {"base_kv": 1, "lines": [line(1, 2, 1.0, **limit)]}
    with pytest.raises(ClearingError, match=message):
        on_one_line(device, losses=losses, feeder=feeder, voltage=(0.9, 1.1))


def test_following_that_advice_curtails_down_to_the_limit():
    results = on_one_line(pv(150, curtailable=True), voltage=(0.9, 1.1))
    assert results.devices["power_kw"].to_numpy() == approx(110)
    assert results.summary()["violation_hours"] == 0


def test_a_battery_does_not_burn_energy_at_a_negative_price():
    results = on_one_line(load(10), battery(10, 20), buy=[-0.1, -0.05], sell=-0.2)
    power = results.devices.query("type == 'battery'")["power_kw"]
    assert power.tolist() == approx([-10 / 0.95, 10 * 0.95])
    assert results.clearings["status"][0] == "local_optimum"


def on_a_seeded_feeder(seed, more_kw=0.0, slot=0):
    members = random_members(seed, 8, 8, ("battery", "generator"))
    for number, each in enumerate(members):
        each["bus"] = number + 2
        each["devices"][0]["kvar_per_kw"] = 0.3
    members.append(member("probe", load([1 + more_kw * (t == slot) for t in range(8)]), bus=9))
    network = {"feeder": random_feeder(seed, 9), "voltage": [0.9, 1.03]}
    for device in (d for each in members for d in each["devices"] if d["type"] == "pv"):
        device |= {"power": [4 * kw for kw in device["power"]], "curtailable": True}
    buy = np.linspace(0.2, 0.4, 8).tolist()
    market = {"type": "distribution", "losses": True}
    return simulate(scenario(members, market, slots=8, buy=buy, network=network))


@pytest.mark.parametrize("seed", slow_after(1, range(3)))
def test_a_price_lies_between_what_a_kwh_less_saves_and_one_more_costs(seed):
    results, slot = on_a_seeded_feeder(seed), 3 + seed
    cost = results.clearings["objective"][0]
    less, more = (
        (on_a_seeded_feeder(seed, kw, slot).clearings["objective"][0] - cost) / kw
        for kw in (-0.01, 0.01)
    )
    assert less - 1e-5 < results.prices.query("node == '9'")["price"].iloc[slot] < more + 1e-5
    assert results.summary()["violation_hours"] == 0


@pytest.mark.parametrize("name", ["distribution-withholding", "distribution-voltage"])
def test_strategic_bids_clear_with_losses_and_still_pay(name):
    strategic = case(name, {"market.losses": True})
    honest = case(name, {"market.losses": True, "market.bidding": "price_taking"})
    (bidder,) = set(strategic.table("bids")["member"])
    assert costs(strategic)[bidder] < costs(honest)[bidder]
    bids = strategic.table("bids")
    assert bids["cleared_kw"].to_numpy() == approx(bids["planned_kw"], rel=1e-4)


def test_a_microgrid_that_must_buy_is_served_at_the_price_with_losses():
    members = [member("campus", load(90), bus=2)]
    market = {"type": "distribution", "losses": True, "microgrids": ["campus"]}
    network = {"feeder": ONE_LINE, "voltage": [0.8, 1.2]}
    results = simulate(scenario(members, market, slots=1, network=network))
    assert costs(results)["campus"] == approx(90 * 0.375, rel=1e-4)


def test_the_market_needs_a_radial_feeder_of_its_own_or_the_networks():
    members = [member("a", load(1), bus=2)]
    with pytest.raises(InputError, match=r"market.feeder: this key is required, unless"):
        load_scenario(scenario(members, "distribution"))
    network = {"feeder": random_feeder(0, meshed=True)}
    with pytest.raises(InputError, match=r"network.feeder: for the distribution market, .* meshed"):
        load_scenario(scenario(members, "distribution", network=network))
