"""Capital costs, payback and installations. Figures are hand arithmetic."""

import numpy as np
import pytest
from pytest import approx

from experiments import report, sweep
from simulator import InputError, load_scenario, simulate
from simulator.scenario.capital import price_of
from tests.invented import (
    LOSSLESS,
    assert_balanced,
    battery,
    case,
    costs,
    generator,
    load,
    member,
    pv,
    scenario,
)

NIGHT_RATE = {"periods": {"00:00": 0.1, "06:00": 0.4}}
TERMS = {"fixed": 500, "per_kwh": 200, "per_kw": 100, "years": 10}


def bought(capacity_kwh=10, **keys):
    """At 10 kWh it costs 3,000, and saves a home 3 a day."""
    return battery(capacity_kwh, **LOSSLESS, investment=TERMS, **keys)


def street(*members, **keys):
    return scenario(list(members), buy=NIGHT_RATE, sell=0, **{"days": 2} | keys)


def capital(results):
    return results.ledger.query("item == 'capital'").groupby("payer")["amount"].sum().to_dict()


@pytest.mark.parametrize(("rate", "annuity"), [(0, 300), (0.05, 388.513725)])
def test_each_day_books_its_part_of_the_annuity_and_the_saving_gives_the_payback(rate, annuity):
    results = simulate(street(member("a", load(1), bought()), discount_rate=rate))
    assert capital(results) == approx({"a": 2 * annuity / 365})
    assert costs(results) == approx({"a": 2 * (7.8 - 3 + annuity / 365)})
    assert results.summary()["gain"] == approx(0, abs=1e-9)
    row = results.table("investments").iloc[0]
    assert (row["price"], row["yearly_saving"]) == approx((3000, 1095))
    assert row["payback_years"] == approx(3000 / 1095)
    assert row["net_present_value"] == approx(
        sum(1095 / (1 + rate) ** y for y in range(1, 11)) - 3000
    )
    assert_balanced(results)


def test_a_device_that_saves_nothing_never_pays_back():
    results = simulate(scenario([member("a", load(1), bought())]))
    row = results.table("investments").iloc[0]
    assert (row["payback_years"], row["net_present_value"]) == (np.inf, approx(-3000))


def test_a_shared_battery_is_paid_by_all_and_saves_for_all():
    homes = [member(name, load(1)) for name in "ab"]
    results = simulate(street(*homes, member("store", bought(), shared=True)))
    assert costs(results)["store"] == approx(0, abs=1e-9)
    assert results.summary()["cost"] == approx(2 * (15.6 - 3 + 300 / 365))
    assert results.table("investments")["yearly_saving"].tolist() == approx([1095])


def test_a_sweep_shows_the_size_that_pays_best(tmp_path):
    """The home draws 18 kWh in the dear hours."""
    data = street(member("a", load(1)), member("store", bought(), shared=True), days=1)
    key = "members.store.devices.battery.capacity_kwh"
    found = sweep({"scenario": data, "grid": {key: [6, 12, 18, 24]}}, tmp_path, workers=0)
    assert found.runs.set_index(key)["cost"].idxmin() == 18
    assert "members pay least" in report(tmp_path).read_text()


@pytest.mark.parametrize("look_ahead", [0, "24h"])
@pytest.mark.parametrize("market", ["marginal", "auction", "standalone"])
def test_a_member_and_its_twin_own_a_device_from_the_day_of_its_installation(market, look_ahead):
    event = {"type": "install", "member": "a", "at": "2024-06-04", "device": bought()}
    data = street(member("a", load(1)), market=market, days=3, events=[event])
    results = simulate(load_scenario(data, {"time.look_ahead": look_ahead}))
    daily = [7.8] + [4.8 + 300 / 365] * 2
    assert results.bills["cost"].tolist() == approx(daily)
    assert results.bills["standalone_cost"].tolist() == approx(daily)
    assert results.table("investments")["yearly_saving"].tolist() == approx([1095])


def test_installed_panels_take_a_series_and_leave_the_names_of_others():
    event = {"type": "install", "member": "a", "at": "2024-06-04", "device": pv(2)}
    results = simulate(scenario([member("a", pv(1))], days=2, events=[event]))
    made = results.devices.groupby("device")["power_kw"].sum()
    assert made.to_dict() == approx({"pv": 48, "pv-2": 48})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"member": "b"}, r"events\[0\]\.member"),
        ({"at": "2025-01-01"}, r"events\[0\]\.at"),
        ({"device": battery(-1)}, r"events\[0\]\.device\.capacity_kwh"),
        ({"device": pv(1, investment={"per_kwh": 1, "years": 9})}, r"investment\.per_kwh"),
    ],
)
def test_a_faulty_installation_is_refused_at_its_place(change, message):
    event = {"type": "install", "member": "a", "at": "2024-06-04", "device": bought()} | change
    with pytest.raises(InputError, match=message):
        load_scenario(scenario([member("a", load(1))], days=2, events=[event]))


def test_two_roofs_of_three_kw_cost_what_six_kw_cost():
    assert list(case("faults/price-of-two-roofs").table("investments")["price"]) == [6000]


PER_KW = {"per_kw": 1000, "years": 20}
EAST, WEST = {"profile": "PV3", "scale": 3}, {"profile": "PV5", "scale": 2}
IN_WINTER = {"months": ["dec", "jan"], "value": {"sum": [EAST, WEST]}}


@pytest.mark.parametrize(
    ("device", "kw", "noted"),
    [
        (pv({"sum": [{"sum": [EAST, WEST]}, EAST]}), 8, False),
        (pv({"schedule": [IN_WINTER, {"value": EAST}]}), 5, False),
        (pv({"sum": [{"schedule": [IN_WINTER, {"value": 0}]}, WEST, 0.5]}), 7.5, False),
        (pv({"sum": [EAST, [0] * 23 + [1.5]]}), 4.5, True),
        (pv({"sum": [[1] + [0] * 23, [0] * 23 + [1.5]]}), 1.5, True),
        (generator({"profile": "WP3", "scale": 40}, 0.1), 40, False),
    ],
)
def test_a_rated_power_holds_through_sums_and_schedules_in_any_season(device, kw, noted):
    loaded = load_scenario(scenario([member("a", device | {"investment": PER_KW})]))
    assert price_of(loaded.members[0].devices[0], loaded.run) == approx(1000 * kw)
    assert any("Set investment.kw" in note for note in loaded.notes) == noted
