"""Keys where members come and go, own devices later, or share a battery. By hand arithmetic."""

import pytest
from pytest import approx

import experiments
from simulator import InputError, Simulation, simulate
from tests.invented import (
    CASES,
    LOSSLESS,
    assert_balanced,
    battery,
    case,
    costs,
    load,
    member,
    pv,
    scenario,
)


def bought(results):
    return results.flows.groupby("member")["community_import_kwh"].sum().to_dict()


@pytest.mark.parametrize(
    ("unused", "expected"),
    [("key_holders", {"a": -0.7, "b": 0}), ("exporters", {"a": -0.35, "b": -0.35})],
)
def test_an_unused_share_is_sold_by_its_holder_or_by_the_exporters(unused, expected):
    results = case("keys-unused-share", {"market.unused": unused})
    assert costs(results) == approx(expected | {"roof": 0})
    assert_balanced(results)


def test_a_holder_buys_no_share_of_its_own_exports():
    results = case("keys-unused-share", {"members.roof.key": 0.5, "members.a.key": 0.3})
    assert bought(results) == approx({"a": 3, "b": 2, "roof": 0})


@pytest.mark.parametrize("gates", [{}, {"intraday": ["06:00", "15:00"]}])
def test_a_member_without_a_key_gets_nothing_in_a_balance_group(gates):
    results = case("faults/bill-keys-with-imbalance", {"gates": gates})
    kwh = bought(results)
    assert kwh["b"] == 0 and kwh["a"] == approx(96, abs=0.2)
    assert results.statement("a")["community_import"].sum() == approx(0.2 * kwh["a"])


def test_default_keys_count_only_devices_that_are_owned_and_consume():
    assert case("faults/keys-for-no-device").summary()["traded_kwh"] == approx(192)
    later = {"type": "install", "member": "roof", "at": "2024-06-04", "device": load(1)}
    assert bought(case("faults/keys-for-no-device", {"events": [later]}))["a"] == approx(96 + 36)
    idle = later | {"device": load(0)}
    assert bought(case("faults/keys-for-no-device", {"events": [idle]}))["a"] == approx(192)


def test_a_key_can_be_handed_over_but_not_held_twice():
    assert bought(case("faults/keys-handed-over")) == approx({"old": 96, "new": 96, "roof": 0})
    with pytest.raises(InputError, match="add up to 2 at 2024-06-03 00:00"):
        case("faults/keys-handed-over", {"events.1.at": "2024-06-03"})


def test_nobody_inherits_the_key_of_a_leaver():
    assert bought(case("faults/keys-holder-leaves")) == approx({"a": 48, "b": 0, "roof": 0})


@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize("look_ahead", [0, "24h"])
def test_a_shared_battery_without_a_key_costs_nothing(rounds, look_ahead):
    overrides = {"market.rounds": rounds, "time.look_ahead": look_ahead}
    assert case("faults/keys-shared-battery", overrides).summary()["cost"] == approx(17.6)


def test_with_a_key_it_takes_the_surplus_as_far_as_the_holders_can_use_it_again():
    """Of each kWh that it gives back, the homes' keys take half, and the grid the rest.

    It gets 5 kW for 4 hours. Each of those kWh would have earned 0.1, and now earns 0.2.
    """
    overrides = {"members.a.key": 0.25, "members.b.key": 0.25, "members.store.key": 0.5}
    overrides |= {f"members.store.devices.battery.{s}charge_efficiency": 1 for s in ("", "dis")}
    results = case("faults/keys-shared-battery", overrides)
    assert results.summary()["cost"] == approx(17.6 - 2 * 20 * 0.1)


def test_a_battery_uses_the_share_that_it_pays_for_in_any_case():
    """Its 2 kWh bear 0.15 each, used or not. Storing them forgoes only 0.1 each."""
    members = [
        member("roof", pv([4, 0])),
        member("home", load([0, 4]), key=0.5),
        member("store", battery(**LOSSLESS), key=0.5, shared=True),
    ]
    market = {"type": "sharing_keys", "keys": "static", "unused": "key_holders"}
    data = scenario(members, market, slots=2, sell=0.1)
    data["tariff"]["charges"] = {"network": {"community": 0.15}}
    idle = 4 * (0.15 - 0.1) + 4 * 0.3
    # Half of what it gives back reaches the home, which saves 0.3 - 0.15. The grid takes the rest.
    assert simulate(data).summary()["cost"] == approx(idle + 2 * 0.1 - 0.15 - 0.1)


def test_the_best_keys_are_handed_over_too_and_count_only_days_inside():
    handed_over = experiments.best_keys(case("faults/keys-handed-over"))
    assert handed_over.to_dict() == approx({"new": 1, "old": 1, "roof": 0})
    assert experiments.best_keys(case("faults/keys-holder-leaves")).to_dict() == approx(
        {"a": 0, "b": 1, "roof": 0}
    )


def test_a_changed_key_holds_from_the_next_gate():
    simulation = Simulation(
        CASES / "faults/keys-holder-leaves.yaml", {"events": [], "time.days": 3}
    )
    simulation.step()
    simulation.change({"members.a.key": 0.25})
    simulation.step()
    simulation.step()
    assert bought(simulation.results())["a"] == approx(48 + 48 + 24)
