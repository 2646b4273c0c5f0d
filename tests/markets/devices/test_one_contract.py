"""A device behaves the same in whichever module it is written."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from markets import Device, Series
from simulator import simulate
from tests.invented import costs, member, scenario

MODULES = pytest.mark.parametrize("module", ["markets.devices.turbine", "turbine"])


@MODULES
@pytest.mark.parametrize("arrays", [False, True])
def test_the_manuals_turbine_follows_its_river_and_stops_in_an_outage(module, arrays):
    class Turbine(Device):
        __module__ = module
        river_kw: Series

        def power_range(self):
            return np.zeros_like(self.river_kw) if arrays else 0, self.river_kw

    events = [{"type": "outage", "at": "2024-06-03 01:00"}]
    mill = member("mill", Turbine(river_kw=[4, 3, 1]))
    results = simulate(scenario([mill], slots=3, sell=0.1, events=events))
    assert list(results.devices["power_kw"]) == approx([4, 0, 1])


@MODULES
def test_the_fields_that_a_define_reads_steer_each_member_and_are_billed(module):
    class Engine(Device):
        __module__ = module
        fuel_price: float

        def power_range(self):
            return 0, 2

        def define(self, block, slots, hours):
            block.power = pyo.Var(slots, bounds=(0, 2))
            block.cost = hours * self.fuel_price * sum(block.power.values())

    members = [member("cheap", Engine(fuel_price=0.15)), member("dear", Engine(fuel_price=0.25))]
    results = simulate(scenario(members, slots=1, sell=0.2))
    assert costs(results) == approx({"cheap": 2 * (0.15 - 0.2), "dear": 0})
