"""Plans that look past midnight."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from markets import PeerToPeer
from markets.solvers import Effort
from simulator import InputError, load_scenario, simulate
from tests.every_market import MARKETS
from tests.invented import (
    LOSSLESS,
    ahead,
    assert_balanced,
    assert_same_tables,
    battery,
    car,
    case,
    flexible,
    generator,
    load,
    member,
    pv,
    scenario,
)
from tests.marks import slow_after
from tests.whole_week import least_cost

SUN = {"periods": {"09:00": 4, "15:00": 0}}


def seeded_week(seed):
    rng, slots = np.random.default_rng(seed), 168
    hour = np.arange(slots) % 24
    sun = np.maximum(np.sin((hour - 6) * np.pi / 13), 0) * rng.uniform(0.1, 1, 7).repeat(24)
    members = []
    for number in range(6):
        devices = [load(rng.gamma(2, 0.4, slots).tolist()), pv((sun * rng.uniform(0, 8)).tolist())]
        if number % 2:
            devices.append(battery(rng.uniform(5, 12), 4, initial_kwh=number // 2, wear_cost=0.01))
        if number % 3 == 0:
            devices.append(car(rng.uniform(4, 12), discharge_kw=0))
            devices[-1]["trips"][0] |= {"days": "weekdays", "ready_kwh": 30}
        if number == 4:
            tank = {"max_kw": 3, "cop": 3, "tank_kwh": 15, "tank_loss": 0.01}
            devices.append(
                {"type": "heat_pump", "heat_kw": rng.uniform(1, 5, slots).tolist()} | tank
            )
        members.append(member(f"m{number}", *devices))
    buy = np.where(hour < 6, 0.2, 0.32) + rng.uniform(0, 0.05, slots)
    return members, {"buy": buy.tolist(), "sell": 0.06, "peak": 0.15 * (seed % 2)}


@pytest.mark.parametrize(("look_ahead", "cost"), [("24h", 2.25), ("3d", 2.25), (0, 15.75)])
def test_a_solar_battery_keeps_the_evening_s_surplus_for_the_morning(look_ahead, cost):
    results = case("ahead-solar-battery", {"time.look_ahead": look_ahead})
    assert results.summary()["cost"] == approx(cost)
    assert results.summary()["standalone_cost"] == approx(cost)
    assert any("reset" in note for note in results.run["notes"]) == (not look_ahead)


@pytest.mark.slow
def test_the_street_costs_what_an_independent_rolling_lp_found():
    results = case("ahead-street")
    assert results.summary()["cost"] == approx(95.58, abs=0.01)
    assert results.summary()["standalone_cost"] == approx(354.14, abs=0.01)
    assert results.summary()["members_worse_off"] == 0
    midnights = results.prices.set_index("time")["price"].at_time("00:00")
    assert midnights.iloc[1:].to_numpy() == approx(0.18)


@pytest.mark.parametrize("seed", slow_after(1, range(12)))
def test_a_day_s_look_ahead_is_within_half_a_percent_of_the_week_s_optimum(seed):
    members, tariff = seeded_week(seed)
    results = simulate(ahead(members, days=7, **tariff))
    best = least_cost(members, tariff["buy"], np.full(168, tariff["sell"]), tariff["peak"])
    flows = results.flows.groupby("time")[["grid_import_kwh", "grid_export_kwh"]].sum()
    turnover = flows["grid_import_kwh"] @ tariff["buy"] + flows["grid_export_kwh"].sum() * 0.06
    assert -1e-5 < results.summary()["cost"] - best < 0.005 * turnover
    assert results.summary()["members_worse_off"] == 0
    assert_balanced(results)


@pytest.mark.parametrize("market", MARKETS)
def test_every_market_carries_energy_over_midnight(market):
    """The home buys its first 9 kWh and sells its last 9, and the other buys 36 kWh."""
    home = member("home", load(1), pv(SUN), battery(20, **LOSSLESS, wear_cost=0.001), bus=2)
    other = member("other", load({"periods": {"00:00": 2, "09:00": 0}}), bus=2)
    results = simulate(ahead([home, other], MARKETS[market], days=2))
    stored = results.devices.query("device == 'battery'")["stored_kwh"].to_numpy()
    assert stored[23] == approx(9, abs=1e-3) and stored[-1] == approx(0, abs=1e-3)
    assert results.summary()["cost"] == approx(45 * 0.3 - 9 * 0.05 + 54 * 0.001, abs=2e-3)
    assert_balanced(results)


@pytest.mark.parametrize("market", ["marginal", "collective", "preference", "peer_to_peer"])
def test_a_store_fills_today_for_a_neighbour_s_tomorrow(market):
    """Of 24 kWh of sun, 9 serve the next morning in place of the grid."""
    members = [
        member("home", load([0] * 24 + [1] * 9 + [0] * 15)),
        member("roof", pv([0] * 9 + [4] * 6 + [0] * 33)),
        member("store", battery(20, **LOSSLESS, wear_cost=0.001)),
    ]
    results = simulate(ahead(members, MARKETS[market], days=2))
    assert results.summary()["cost"] == approx(-15 * 0.05 + 18 * 0.001, abs=5e-3)
    assert market != "marginal" or results.summary()["members_worse_off"] == 0


@pytest.mark.parametrize("market", slow_after(1, ["marginal", "admm", "auction"]))
@pytest.mark.parametrize("intraday", [[], ["06:00", "18:00"]])
def test_tomorrow_s_truth_changes_no_plan_that_could_not_know_it(market, intraday):
    def first_days(factor):
        third_day = np.repeat([1, 1, factor], 24)
        sun = np.tile([0] * 9 + [4] * 6 + [0] * 9, 3) / third_day
        heat = {"type": "heat_pump", "max_kw": 4, "cop": 3, "tank_kwh": 9}
        members = [
            member("a", load(third_day.tolist()), pv(sun.tolist()), battery(20), connection_kw=4),
            member("b", load(0.5), heat | {"heat_kw": (2 * third_day).tolist()}, car()),
        ]
        keys = {"forecast": "persistence", "gates": {"intraday": intraday}, "peak": 0.1}
        results = simulate(ahead(members, MARKETS[market], **keys))
        slotted = results.devices, results.prices
        return results.bills.iloc[:4], *(table[table["time"].dt.day < 5] for table in slotted)

    for ours, theirs in zip(first_days(1), first_days(3), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_intraday_gates_look_ahead_too():
    home = member("home", load(1), pv(SUN), battery(20, **LOSSLESS))
    keys = {"forecast": {"type": "noisy", "error": 1e-9}, "gates": {"intraday": ["10:00", "20:00"]}}
    assert simulate(ahead([home], days=7, **keys)).summary()["cost"] == approx(2.25, abs=1e-4)


def test_final_kwh_binds_at_the_end_of_the_run_even_beyond_a_plan_s_sight():
    """It needs 60 of the 72 hours to fill, so it must start on the first day."""
    store = battery(60, 1, final_kwh=60, **LOSSLESS)
    results = simulate(ahead([member("a", store)], hours=6, buy=np.linspace(0.5, 0.1, 72).tolist()))
    assert results.devices["stored_kwh"].iloc[-1] == approx(60)
    with pytest.raises(InputError, match=r"the run can end between 0\.0 and 48\.0"):
        load_scenario(ahead([member("a", store)], days=2))


def test_a_flexible_load_still_gets_its_energy_on_each_day():
    results = simulate(
        ahead([member("a", flexible(2, daily_kwh=10))], hours=30, buy=[0.3] * 24 + [0.1] * 48)
    )
    assert results.devices["power_kw"].to_numpy().reshape(3, 24).sum(axis=1) == approx([-10] * 3)


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_a_change_of_the_clock_adds_or_takes_an_hour_s_load(start):
    overrides = {"time.start": start, "time.timezone": "Europe/Berlin", "time.days": 3}
    lost_hour = start == "2024-03-30"
    expected = 2.25 + (-0.05 if lost_hour else 0.3)
    assert case("ahead-solar-battery", overrides).summary()["cost"] == approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [1, 3])
def test_a_stopped_run_resumes_to_the_same_tables(tmp_path, stop):
    def interrupt(done, _):
        if done == stop:
            raise KeyboardInterrupt

    members, tariff = seeded_week(1)
    members[0]["devices"][-1]["trips"][0] |= {"leave_spread_hours": 1, "kwh_spread": 0.3}
    members.append(member("engine", generator(3, 0.2, ramp_kw_per_h=1)))
    bought = battery(investment={"per_kwh": 300, "years": 10})
    events = [
        {"type": "outage", "probability": 0.1, "hours": 20},
        {"type": "install", "member": "m2", "at": "2024-06-05", "device": bought},
    ]
    keys = {"forecast": "noisy", "gates": {"intraday": ["14:00"]}, "events": events}
    data = ahead(members[::2], days=7, **tariff, **keys)
    with pytest.raises(KeyboardInterrupt):
        simulate(data, tmp_path, progress=interrupt)
    assert_same_tables(simulate(data, tmp_path, resume=True), simulate(data))


@pytest.mark.parametrize("value", ["90min", "8d", -1, 24])
def test_a_look_ahead_that_fits_no_slots_is_refused(value):
    data = scenario([member("a", load(1))])
    with pytest.raises(InputError, match=r"time\.look_ahead"):
        load_scenario(data, {"time.look_ahead": value})


def test_a_day_is_not_called_optimal_if_the_longer_plan_was_cut_short(monkeypatch):
    planned = PeerToPeer.plans_ahead

    def cut_short(market, offers, horizon):
        return replace(planned(market, offers, horizon), effort=Effort(status="node_limit"))

    monkeypatch.setattr(PeerToPeer, "plans_ahead", cut_short)
    members = [member("a", pv(SUN), battery()), member("b", load(1))]
    clearings = simulate(ahead(members, "peer_to_peer", days=2)).clearings
    assert list(clearings["status"]) == ["node_limit", "optimal"]  # The last day has no tomorrow.
    assert list(clearings["gap"].isna()) == [True, False]
