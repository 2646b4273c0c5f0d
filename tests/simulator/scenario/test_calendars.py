"""Cars with calendars, heat pumps, and limits for each direction. Figures are hand arithmetic."""

from datetime import date

import holidays
import numpy as np
import pytest
from pytest import approx

from simulator import InputError, load_scenario, simulate
from tests.every_market import MARKETS
from tests.invented import (
    LOSSLESS,
    ahead,
    assert_balanced,
    battery,
    case,
    load,
    member,
    pv,
    scenario,
)

TRIP = "members.commuter.devices.ev.trips.0"
PUMP = "members.home.devices.heat_pump"


def commuter(**trip):
    sizes = {"capacity_kwh": 60, "initial_kwh": 40, "power_kw": 7}
    trip = {"leave": "08:00", "back": "18:00", "kwh": 10} | trip
    return {"type": "ev", "trips": [trip]} | sizes | LOSSLESS


def pump(**keys):
    return {"type": "heat_pump", "max_kw": 3, "heat_kw": 3} | keys


def driven(results):
    """The kWh that left the cells in each slot, other than through the plug."""
    rows = results.devices
    return -(rows["stored_kwh"].diff() + rows["power_kw"] * results.run["hours"]).fillna(0)


def test_a_commuter_leaves_full_on_weekdays_and_charges_at_night():
    results = case("device-commuter")
    assert results.summary()["cost"] == approx(10)
    stored = results.devices.set_index("time")["stored_kwh"].at_time("06:00")
    assert stored.iloc[:5].to_numpy() == approx(60)
    daily = driven(results).to_numpy().reshape(7, 24).sum(axis=1)
    assert daily == approx([20] * 5 + [0] * 2, abs=1e-6)


@pytest.mark.parametrize("hours", [0, 24])
def test_a_trip_over_midnight_belongs_to_the_day_on_which_it_starts(hours):
    trip = commuter(leave="22:00", back="02:00", kwh=8, days=["tue"])
    results = simulate(ahead([member("a", trip)], days=4, hours=hours))
    assert np.flatnonzero(driven(results) > 1e-6).tolist() == [46, 47, 48, 49]
    assert results.summary()["cost"] == approx(8 * 0.3)


def test_draws_vary_from_day_to_day_within_their_spreads_and_follow_the_seed():
    def journeys(seed, market="marginal", hours=24):
        trip = commuter(leave_spread_hours=1, back_spread_hours=2, kwh_spread=0.5)
        results = simulate(ahead([member("a", trip)], market, days=7, hours=hours, seed=seed))
        assert results.summary()["cost"] == approx(0.3 * driven(results).sum())
        assert results.summary()["gain"] == approx(0, abs=1e-6)
        events = results.events.query("event == 'departure'")
        return driven(results).to_numpy().reshape(7, 24), events["time"].tolist()

    kwh, departures = journeys(1)
    daily = kwh.sum(axis=1)
    assert len(set(daily.round(6))) == 7 and daily.min() >= 5 and daily.max() <= 15
    assert abs(kwh[:, :7]).max() < 1e-6 and abs(kwh[:, 20:]).max() < 1e-6
    assert len({time.time() for time in departures}) > 3
    assert journeys(1, "auction", hours=0)[0] == approx(kwh, abs=1e-6)
    assert journeys(2)[0] != approx(kwh, abs=1e-6)


def test_a_run_may_start_in_mid_trip():
    data = ahead([member("a", commuter())], slots=36)
    data["time"]["start"] = "2024-06-03 12:00"
    results = simulate(data)
    assert results.summary()["cost"] == approx((6 + 10) * 0.3)
    assert results.events.query("event in ['arrival', 'departure']")["event"].iloc[0] == "arrival"


@pytest.mark.parametrize("hours", [0, 24])
def test_a_store_below_its_minimum_charges_at_once(hours):
    store = battery(power_kw=1, min_kwh=3, initial_kwh=0.5, **LOSSLESS)
    results = simulate(ahead([member("a", store)], days=2, hours=hours, buy=[0.4] * 4 + [0.3] * 20))
    assert results.devices["stored_kwh"].iloc[:3].tolist() == approx([1.5, 2.5, 3])
    assert results.devices["stored_kwh"].iloc[3:].min() == approx(3)
    assert results.summary()["cost"] == approx(2.5 * 0.4, abs=1e-6)


def test_a_charge_that_cannot_be_ready_is_refused_with_its_date_and_numbers():
    with pytest.raises(InputError, match=r"ready_kwh: 60 kWh .* 07:30 on 2024-06-03.* 54\.0 kWh"):
        case("device-commuter", {"members.commuter.devices.ev.power_kw": 2})
    with pytest.raises(InputError, match=r"on 2024-06-04, but at most 49\.0 kWh"):
        case("device-commuter", {"members.commuter.devices.ev.power_kw": 3, f"{TRIP}.kwh": 50})


def test_a_car_that_an_outage_leaves_short_is_logged():
    events = [{"type": "outage", "member": "commuter", "at": "2024-06-04 00:00", "hours": 7}]
    log = case("device-commuter", {"events": events}).events.query("event == 'not_ready'")
    assert log["detail"].tolist() == ["20 kWh short of ready_kwh"]


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize(("tank_kwh", "cost"), [(18, 6.0), (0, 7.8)])
def test_a_tank_moves_heat_to_the_cheap_hours_in_every_market(market, tank_kwh, cost):
    overrides = {"market": MARKETS[market], f"{PUMP}.tank_kwh": tank_kwh, "members.home.bus": 2}
    results = case("device-heat-pump", overrides)
    assert results.summary()["cost"] == approx(cost, abs=1e-3)
    assert results.devices["stored_kwh"].max() == approx(tank_kwh, abs=1e-2)


def test_a_tank_loses_its_share_each_hour():
    """Heat for the fourth half hour is made in the first, and loses a fifth in each hour."""
    device = pump(cop=2, heat_kw=[0, 0, 0, 2], tank_kwh=9, tank_loss=0.2)
    data = scenario([member("a", device)], slots=4, buy=[0.1, 1, 1, 1])
    data["time"]["step"] = "30min"
    assert simulate(data).summary()["cost"] == approx(0.1 / 0.8**1.5 / 2)


@pytest.mark.parametrize(("source", "cop"), [("air", 2.978), ("ground", 3.9444)])
def test_the_cop_follows_the_published_curve(source, cop):
    """At a lift of 40 K: 6.81 − 0.121·40 + 0.00063·40², and 8.77 − 0.15·40 + 0.000734·40²."""
    device = pump(outdoor_c=-5, supply_c=35, source=source)
    results = simulate(scenario([member("a", device)], slots=2))
    assert results.devices["power_kw"].tolist() == approx([-3 / cop] * 2)


def test_a_heat_pump_too_small_for_its_coldest_hours_is_refused_with_the_date_and_numbers():
    device = pump(cop=3, heat_kw=[3] * 30 + [12] * 3 + [3] * 15, tank_kwh=7)
    with pytest.raises(InputError, match=r"2024-06-04 08:00 it lacks 2 kWh.* 9 kW of heat.* 12 kW"):
        load_scenario(ahead([member("a", device)], days=2))


def test_heat_that_cannot_be_delivered_is_logged_and_priced():
    events = [{"type": "outage", "member": "a", "at": "2024-06-03 10:00", "hours": 2}]
    data = scenario([member("a", pump(cop=3))], events=events, imbalance={"lost_load_value": 2})
    results = simulate(data)
    assert results.events.query("event == 'unserved'")["detail"].tolist() == ["6 kWh"]
    assert results.summary()["cost"] == approx(22 * 0.3 + 6 * 2)


def test_a_heat_pump_works_from_the_bundled_profiles():
    heat = {"profile": "heat_pump", "annual_kwh": 12000}
    data = ahead([member("a", pump(heat_kw=heat, cop=3, max_kw=6, tank_kwh=10), count=3)])
    data["time"]["start"] = "2024-01-15"
    results = simulate(data | {"forecast": "noisy"})
    assert 10 < -results.devices["power_kw"].sum() / 9 < 50
    assert_balanced(results)


@pytest.mark.parametrize("market", MARKETS)
def test_an_export_limit_curtails_in_every_market(market):
    results = case("device-export-limit", {"market": MARKETS[market], "members.home.bus": 2})
    assert results.summary()["cost"] == approx(2.55, abs=1e-3)


def test_each_limit_overrides_the_connection_for_its_direction_and_slots():
    store = battery(power_kw=9, **LOSSLESS)
    home = member("a", store, connection_kw=2, import_kw=[5, 0, 1, 0])
    results = simulate(scenario([home], slots=4, buy=[0.1, 0.1, 0.1, 1], sell=[0, 0, 0, 0.9]))
    assert results.devices["power_kw"].iloc[-1] == approx(2)
    home = home | {"export_kw": 8}
    results = simulate(scenario([home], slots=4, buy=[0.1, 0.1, 0.1, 1], sell=[0, 0, 0, 0.9]))
    assert results.devices["power_kw"].tolist() == approx([-5, 0, -1, 6])


def test_a_limit_that_cannot_be_kept_is_refused_and_one_that_was_misjudged_holds_in_delivery():
    with pytest.raises(InputError, match=r"export_kw: at 2024-06-03 00:00 it must export 4 kW"):
        load_scenario(scenario([member("a", load(1), pv(5), export_kw=3)]))
    home = member("a", load(1), pv(4.5, curtailable=True), export_kw=3)
    results = simulate(scenario([home], days=3, forecast={"type": "noisy", "error": 0.5}))
    assert results.devices.groupby("time")["power_kw"].sum().max() == approx(3)


@pytest.mark.parametrize(
    ("device", "finding"),
    [
        (commuter(ready_kwh=60), r"60 kWh .* 08:00 on 2024-06-03, but at most 56\.0 kWh"),
        (pump(cop=1), r"2024-06-03 00:00 it lacks 1 kWh.* 2 kW of heat"),
    ],
)
def test_a_connection_too_small_for_a_charge_or_for_heat_is_refused(device, finding):
    with pytest.raises(InputError, match=f"import_kw: .*{finding}"):
        load_scenario(ahead([member("a", load(1), device, import_kw=3)]))


def holidays_of(given):
    return load_scenario(scenario([member("a", load(1))], holidays=given)).run.holidays


def test_every_region_with_a_long_name_can_be_named_in_any_case():
    for country in ("ES", "DE", "IT", "NZ", "CH", "BR"):
        for region in holidays.country_holidays(country).subdivisions:
            if region != region.upper():
                known = holidays.country_holidays(country, subdiv=region, years=[2023, 2024])
                assert holidays_of(f"{country}-{region}") == set(known)
    assert holidays_of("de-bayern") == holidays_of("DE-BY") > holidays_of("DE")


def test_a_country_takes_further_dates():
    further = holidays_of(["FR", "2024-06-03", date(2024, 6, 4)]) - holidays_of("FR")
    assert further == {date(2024, 6, 3), date(2024, 6, 4)}
    with pytest.raises(InputError, match=r'holidays: .*"DE-Bayer". Did you mean "Bayern"'):
        holidays_of(["2024-06-03", "DE-Bayer"])
