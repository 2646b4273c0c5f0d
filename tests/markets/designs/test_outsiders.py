"""Under `distribution`, whoever is outside the market is still on the feeder."""

import numpy as np
import pytest
from pytest import approx

from markets import AuditError, ClearingError, Distribution, Horizon
from simulator import simulate
from tests.invented import (
    LOSSLESS,
    Expects,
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
    random_members,
    scenario,
)
from tests.markets.network.feeders import line, nodal_flow, random_feeder

LEFT = {"type": "leave", "member": "out", "at": "2024-06-03"}
RATED = {"base_kv": 1, "lines": [line(1, 2, 0.1, max_kw=20)]}
UNRATED = {"base_kv": 1, "lines": [line(1, 2, 0.1)]}
RESISTIVE = {"base_kv": 1, "lines": [line(1, 2, 1.0)]}


def beside(outsider, members, feeder=RATED, event=LEFT, voltage=(0.8, 1.2), market=(), **keys):
    """One hour, unless `keys` say otherwise, with all at bus 2."""
    members = [each | {"bus": 2} for each in (member("out", outsider), *members)]
    keys = {"slots": 1, "events": [event], "network": {"feeder": feeder, "voltage": voltage}} | keys
    return scenario(members, {"type": "distribution", **dict(market)}, **keys)


def town(kw=15):
    return [member("home", load(kw)), member("plant", generator(20, 0.4))]


def power(results, name):
    return results.devices.query("member == @name")["power_kw"].to_numpy()


def paid_for_losses(results):
    return results.ledger.query("item == 'network_losses'")["amount"].sum()


def test_a_leavers_load_counts_on_the_line_and_in_its_losses():
    # 20 kW enter at 400 V, which is 50 A. The line's 0.1 ohm then take 0.25 kW.
    results = case("faults/feeder-forgets-outsiders")
    assert results.summary()["highest_loading"] == approx(1)
    assert power(results, "g") == approx(30 - 19.75, abs=1e-4)
    assert paid_for_losses(results) == approx(24 * 0.25 * 0.2, rel=1e-4)
    assert costs(results)["a"] == approx(24 * 15 * 0.2)
    assert_balanced(results)


@pytest.mark.parametrize(
    "event",
    [LEFT, LEFT | {"type": "missed_gate"}, LEFT | {"type": "join", "at": "2024-06-04"}],
    ids=lambda event: event["type"],
)
def test_an_outsider_takes_room_on_the_line_but_pays_no_bus_price(event):
    results = simulate(beside(load(15), town(), event=event, slots=25))
    bills = results.bills.head(3).set_index("member")["cost"] / 24
    assert bills.to_dict() == approx({"out": 15 * 0.3, "home": 15 * 0.4, "plant": 0}, abs=1e-6)
    far = results.table("feeder").query("bus == '2'").iloc[0]
    assert (far["price"], far["flow_kw"], far["injection_kw"]) == approx((0.4, 20, -20))


def test_an_outsiders_reactive_power_lowers_the_voltage():
    # The fall is (P + Q) / 1000 pu. With Q = 20 kvar, 30 of the 35 kW may flow.
    feeder = {"base_kv": 1, "lines": [line(1, 2, 1.0, 1.0)]}
    data = beside(load(20, kvar_per_kw=1), town(), feeder, voltage=(0.95, 1.05))
    assert power(simulate(data), "plant") == approx(5)


def test_the_audit_refuses_a_clearing_that_forgets_an_outsider():
    market, hour = Distribution(feeder=RATED), Horizon.of(1, 0.3)
    home, out = (offers([member(name, load(15), bus=2)]) for name in ("home", "out"))
    forgetful, plans = market.clear(home, hour), market.standalone().clear(out, hour).dispatch
    with pytest.raises(AuditError, match="a line is overloaded"):
        market.beside(plans).audit(forgetful)


def test_an_intraday_gate_takes_the_outsiders_newest_plan():
    data = beside(load(15), town(), slots=2, gates={"intraday": ["01:00"]})
    data["members"][0]["forecast"] = Expects(kw=2)
    assert power(simulate(data), "plant") == approx([0, 10], abs=1e-5)


def test_a_store_looks_ahead_to_the_room_that_an_outsider_takes_tomorrow():
    # At midnight 30 kW are drawn over a line for 20, and the dearer plant need not run.
    store = member("store", battery(30, 10, initial_kwh=0, wear_cost=0.01, **LOSSLESS))
    data = beside(load([0] * 24 + [15]), [*town(), store], slots=25)
    data["time"]["look_ahead"] = "1h"
    results = simulate(data)
    assert power(results, "store")[-1] == approx(10)
    assert power(results, "plant") == approx(0, abs=1e-5)


@pytest.mark.parametrize("bidding", ["joint", "best_response"])
def test_a_strategic_microgrid_exploits_the_congestion_that_an_outsider_causes(bidding):
    # It sells the 10 kW that the line lacks, at the plant's 0.40. All its 12 kW would earn 0.30.
    members = [*town(), member("campus", generator(12, 0.1))]
    market = {"microgrids": ["campus"], "bidding": bidding}
    results = simulate(beside(load(15), members, market=market))
    assert costs(results)["campus"] == approx(-10 * (0.4 - 0.1), abs=1e-3)


def test_members_export_if_an_outsider_alone_would_overload_the_substation():
    market = {"substation": {"import_kw": 10}}
    results = simulate(beside(load(15), town(1), UNRATED, market=market))
    assert power(results, "plant") == approx(6)
    assert results.summary()["dso_income"] == approx(-5 * (0.4 - 0.05))


def test_members_import_if_an_outsider_alone_would_feed_in_too_much():
    members, market = [member("pump", flexible(9, value=0.1))], {"substation": {"export_kw": 10}}
    results = simulate(beside(pv(15), members, UNRATED, market=market))
    assert power(results, "pump") == approx(-5)


@pytest.mark.parametrize("losses", [False, True])
@pytest.mark.parametrize(
    ("outsider", "feeder", "substation", "cause"),
    [
        (load(26), RATED, {}, "rating .* misses by 7 kW.* draw 26 kW"),
        (load(26), UNRATED, {"import_kw": 20}, "import_kw .* misses by 7 kW.* draw 26 kW"),
        (pv(26), UNRATED, {"export_kw": 20}, "export_kw .* misses by 5 kW.* feed in 26 kW"),
    ],
)
def test_a_limit_that_members_cannot_keep_stops_the_run_and_names_the_outsiders(
    outsider, feeder, substation, cause, losses
):
    market = {"substation": substation, "losses": losses}
    with pytest.raises(ClearingError, match=cause) as error:
        simulate(beside(outsider, [member("home", load(1))], feeder, market=market))
    assert 'outside the market ("out")' in str(error.value)


@pytest.mark.parametrize("members", [[], [member("idle", load(0))]], ids=["nobody", "one_idle"])
@pytest.mark.parametrize(
    "keys", [{}, {"gates": {"intraday": ["01:00"]}, "forecast": Expects(kw=0)}]
)
def test_the_dso_buys_the_losses_even_if_nobody_is_inside(members, keys):
    # 100 A reach the far end at 0.9 kV, and lose 10 kW.
    data = beside(load([0, 90]), members, RESISTIVE, market={"losses": True}, slots=2, **keys)
    results = simulate(data)
    assert paid_for_losses(results) == approx(10 * 0.3, rel=1e-5)
    assert costs(results)["out"] == approx(90 * 0.3)


def test_with_nobody_inside_a_broken_limit_is_logged_and_the_run_goes_on():
    results = simulate(beside(load(26), []))
    (detail,) = results.events.query("event == 'limit_broken'")["detail"]
    assert "nobody is inside" in detail and "overloaded" in detail
    assert results.summary()["violation_hours"] == 1


def test_losses_that_no_flow_gives_are_not_booked():
    with pytest.raises(ClearingError, match="losses are unknown"):
        simulate(beside(load(300), [], RESISTIVE, market={"losses": True}))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_clearing_keeps_its_limits_in_a_second_flow_of_all_meters(seed):
    feeder, buses = random_feeder(seed, 5), [2, 3, 4, 5, 5, 4]
    feeder["lines"][0]["max_a"] = 4
    members = [m | {"bus": bus} for m, bus in zip(random_members(seed, 6, 48), buses, strict=True)]
    for each in members:
        each["devices"][0]["kvar_per_kw"] = 0.1
    relief = generator(30, 0.5), flexible(30, value=0.01)
    members.append(member("relief", *relief, bus=2))
    events = [LEFT | {"member": "m0"}, {"type": "missed_gate", "member": "m3", "probability": 0.5}]
    data = scenario(members, {"type": "distribution", "losses": True}, days=2, events=events)
    data["time"]["look_ahead"] = "6h"
    results = simulate(data | {"network": {"feeder": feeder}})

    kva, at = np.zeros((5, 48), complex), {each["name"]: each["bus"] for each in members}
    for (name, device), rows in results.devices.groupby(["member", "device"], observed=True):
        kva[at[name] - 1] += rows["power_kw"].to_numpy() * (1 + 0.1j * (device == "load"))
    _, loading = nodal_flow(feeder, kva)
    assert loading.max() == approx(1, abs=1e-4)
    assert_balanced(results)
