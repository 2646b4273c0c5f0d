"""A limit that does not bind without control leaves no demand unserved with it."""

import pytest
from pytest import approx

from simulator import simulate
from tests.generated.checks import assert_alike
from tests.generated.streets import street, unserved_kwh
from tests.generated.units import in_units
from tests.invented import LOSSLESS, battery, car, case, load, member
from tests.markets.network.feeders import behind


@pytest.mark.parametrize("split", ["even", pytest.param("largest_total", marks=pytest.mark.slow)])
def test_a_car_s_charge_comes_before_idle_batteries(split):
    results = case("faults/feeder-strands-a-car", {"network.split": split})
    assert unserved_kwh(results) == 0
    assert results.summary()["cost"] == approx(0.3 * (90 / 0.95 + 3 * 0.3 * 48))


def test_a_car_that_leaves_later_waits_for_one_that_leaves_early():
    """The line carries 40 kWh in eight hours. One car needs 19 in the first four."""
    early, late = (
        car(19, leave, "09:00", initial_kwh=0, **LOSSLESS) for leave in ("04:00", "08:00")
    )
    results = simulate(behind(5, [member("early", early), member("late", late)], slots=9))
    assert unserved_kwh(results) == 0 and results.summary()["violation_hours"] == 0
    assert results.summary()["cost"] == approx(38 * 0.3)


def test_a_heat_pump_may_fill_its_tank_before_a_cold_hour():
    pump = {"type": "heat_pump", "max_kw": 3, "cop": 3, "tank_kwh": 9, "heat_kw": [0, 18]}
    idle = [member(f"idle-{number}", battery()) for number in range(3)]
    results = simulate(behind(4, [member("a", pump), *idle], slots=2))
    assert unserved_kwh(results) == 0 and results.summary()["cost"] == approx(6 * 0.3)


def test_no_load_is_shed_to_reach_a_car_s_final_level():
    parked = car(initial_kwh=0, final_kwh=10, trips=[])
    results = simulate(behind(6, [member("bakery", load(5)), member("a", parked)], slots=2))
    assert unserved_kwh(results) == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 21))
def test_a_street_that_fits_without_control_is_served_in_full_with_it(seed):
    data, free = street(seed)
    assert free.summary()["violation_hours"] == 0 and unserved_kwh(free) == 0
    results = simulate(data)
    assert results.summary()["violation_hours"] == 0 and unserved_kwh(results) == 0


@pytest.mark.slow
def test_duties_are_scheduled_alike_in_other_units_and_under_another_solver():
    data, _ = street(71)
    results = simulate(data)
    assert "envelope_too_tight" not in set(results.events["event"])
    assert_alike(results, simulate(data | {"solver": "highs"}))
    assert_alike(results, simulate(in_units(data, 1e3, 150)), 1e3, 150)
