"""Stores behind one limit do not each count on all that it has to spare."""

import numpy as np
import pytest
from pytest import approx

from markets import ClearingError
from simulator import InputError, simulate
from tests.generated.streets import unserved_kwh
from tests.invented import LOSSLESS, battery, case, flexible, load, member, pv, scenario


def ahead(home, days=5, hours=24, **keys):
    data = scenario([home], "standalone", days=days, **keys)
    data["time"]["look_ahead"] = f"{hours}h"
    return data


def traveller(kwh, day="fri", leave="06:00"):
    trip = {"leave": leave, "back": "20:00", "kwh": kwh, "days": [day]}
    return {"type": "ev", "capacity_kwh": 80, "power_kw": 11, "trips": [trip], **LOSSLESS}


def test_a_car_starts_in_time_beside_a_heat_pump():
    results = case("faults/plan-car-and-heat-pump")
    assert results.summary()["cost"] == approx(0.3 * (120 + 240 + 70 / 0.95))
    assert unserved_kwh(results) == 0


@pytest.mark.parametrize(
    ("others", "kwh"),
    [
        ([traveller(70)], 70),
        ([flexible(2, daily_kwh=18)], 5 * 18),
        ([battery(5, 5, **LOSSLESS)], 0),
    ],
    ids=["a second car", "a flexible load", "a battery, whose power is no supply"],
)
def test_a_car_starts_in_time_beside(others, kwh):
    home = member("a", load(1), traveller(70), *others, import_kw=2.5)
    assert simulate(ahead(home)).summary()["cost"] == approx(0.3 * (120 + 70 + kwh))


def test_a_battery_fills_in_time_for_a_load_above_the_connection():
    """Friday lacks 48 kWh, and the days before have 12 kWh each to spare."""
    home = member("a", load([1] * 96 + [3.5] * 24), battery(50, 5, **LOSSLESS), import_kw=1.5)
    assert simulate(ahead(home)).summary()["cost"] == approx(0.3 * (96 + 84))


def test_two_batteries_empty_in_time_through_one_export_limit():
    """They must give 100 kWh in 120 hours at 1 kW, and the price only rises."""
    full = battery(50, 5, initial_kwh=50, final_kwh=0, **LOSSLESS)
    sell = np.linspace(0.01, 0.1, 120)
    results = simulate(ahead(member("a", full, full, export_kw=1), sell=sell.tolist()))
    assert results.summary()["grid_export_kwh"] == approx(100)


def seeded_home(seed):
    rng = np.random.default_rng(seed)
    heat = {"type": "heat_pump", "max_kw": 3, "cop": 3, "tank_kwh": 20, "tank_loss": 0.01}
    devices = [
        traveller(rng.uniform(30, 75), "thu", "09:00") | {"discharge_kw": 4},
        heat | {"heat_kw": rng.uniform(0, 7, 5).repeat(24).tolist()},
        battery(rng.uniform(5, 30), 4),
        pv({"periods": {"10:00": rng.uniform(1, 4), "15:00": 0}}),
    ]
    chosen = [device for device in devices if rng.random() < 0.7]
    demand = load(rng.gamma(2, 0.4, 120).tolist())
    return member("a", demand, traveller(rng.uniform(30, 75)), *chosen)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_behind_the_narrowest_connection_that_a_plan_of_the_whole_run_can_keep(seed):
    def run(kw, hours):
        return simulate(ahead(seeded_home(seed) | {"import_kw": kw}, hours=hours))

    too_little, enough = 0.0, 8.0
    for _ in range(7):
        middle = (too_little + enough) / 2
        try:
            run(middle, 120)
            enough = middle
        except (ClearingError, InputError):
            too_little = middle
    for hours in (6, 24):
        assert unserved_kwh(run(enough, hours)) == 0
