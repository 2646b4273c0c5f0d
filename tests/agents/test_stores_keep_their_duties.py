"""In delivery, a store leaves its plan only as far as its duties leave room."""

import numpy as np
import pytest
from pytest import approx

from simulator import simulate
from tests.generated.streets import unserved_kwh
from tests.invented import LOSSLESS, Expects, battery, car, case, load, member, scenario


@pytest.mark.parametrize("look_ahead", [0, pytest.param("6h", marks=pytest.mark.slow), "24h"])
def test_absorbing_errors_strands_no_car(look_ahead):
    results = case("faults/plan-errors-strand-a-car", {"time.look_ahead": look_ahead})
    assert unserved_kwh(results) == 0
    assert "not_ready" not in set(results.events["event"])


def test_a_car_absorbs_errors_with_what_its_trip_does_not_need():
    """It holds 10 kWh and drives 7.5. Each hour's load is 1 kWh more than expected."""
    spare = car(7.5, "04:00", "05:00", initial_kwh=10, final_kwh=0, discharge_kw=5, wear_cost=1)
    home = member("a", load(2), spare | LOSSLESS, forecast=Expects(kw=1), absorb_errors=True)
    results = simulate(scenario([home], slots=5))
    assert list(results.flows["imbalance_kwh"]) == approx([0, 0, -0.5, -1, -1], abs=1e-6)
    assert unserved_kwh(results) == 0


def test_at_the_connection_s_limit_a_battery_gives_way_before_a_car():
    """The car needs 3 of the 4 kW in both hours, and the load takes 2 in place of 1."""
    needy = car(6, "02:00", "03:00", initial_kwh=0, **LOSSLESS)
    store = battery(initial_kwh=5, wear_cost=0.01, **LOSSLESS)
    home = member("a", load(2), needy, store, forecast=Expects(kw=1), import_kw=4)
    results = simulate(scenario([home], slots=3))
    power = results.devices.groupby("device")["power_kw"].apply(np.array)
    assert power["ev"] == approx([-3, -3, 0], abs=1e-5)
    assert power["battery"] == approx([1, 1, 0], abs=1e-5)
