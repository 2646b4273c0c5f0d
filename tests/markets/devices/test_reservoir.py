"""A battery and a device of the same physics, written by a user, deliver alike."""

import numpy as np
import pytest
from pytest import approx

from markets import Battery, HeatPump, Horizon, Schedule, StatefulDevice

HOURS = Horizon.of(slots=3, buy=0.3)


class Cells(StatefulDevice):
    role = "stores"

    def power_range(self):
        return -4, 4

    def stored_range(self):
        return 0, 6

    def balance(self, before, power, hours):
        return before - hours * np.where(power > 0, power / 0.5, power * 0.8)


BATTERY = Battery(
    capacity_kwh=6, power_kw=4, initial_kwh=2, charge_efficiency=0.8, discharge_efficiency=0.5
)
BOTH = pytest.mark.parametrize("device", [BATTERY, Cells(initial_kwh=2)], ids=["battery", "own"])


@BOTH
def test_it_stops_charging_when_full_and_giving_when_empty(device):
    done = device.on(HOURS).deliver(Schedule(np.array([-4.0, -4.0, 4.0])), 1.0)
    assert done.power == approx([-4, -0.8 / 0.8, 6 * 0.5])
    assert done.stored == approx([5.2, 6, 0])
    assert done.unserved is None


@BOTH
def test_it_draws_for_a_floor_as_far_as_its_power_allows(device):
    done = device.on(HOURS).deliver_above(Schedule(np.zeros(3)), 1.0, np.array([0.0, 6.0, 6.0]))
    assert done.power == approx([0, -4, -1])
    assert done.stored == approx([2, 5.2, 6])


@BOTH
def test_a_record_does_not_inherit_unserved_demand_from_its_setpoints(device):
    wanted = Schedule(np.zeros(3), unserved=np.ones(3))
    assert device.on(HOURS).deliver(wanted, 1.0).unserved is None


@pytest.mark.parametrize(("loss", "stored"), [(0.5, [5, 3.5, 2.75]), (1.0, [1, 1, 1])])
def test_a_tank_that_leaks_follows_a_plan_within_its_limits(loss, stored):
    pump = HeatPump(max_kw=2, heat_kw=2, cop=3, tank_kwh=8, initial_kwh=8, tank_loss=loss)
    done = pump.on(HOURS).deliver(Schedule(-np.ones(3)), 1.0)
    assert done.power == approx([-1, -1, -1])
    assert done.stored == approx(stored)
