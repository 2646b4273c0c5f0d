"""A user's `deliver` and `state` mean the same whether or not anything surprises."""

import pytest
from pytest import approx

from markets import Generator
from simulator import simulate
from tests.invented import load, member, scenario

IDLE = {"type": "outage", "member": "home", "device": "idle", "at": "2024-06-03 05:00", "hours": 1}
WITH_AND_WITHOUT = pytest.mark.parametrize("events", [[], [IDLE]])


def home_with(device, days, events):
    home = member("home", load(1), load(0, name="idle"), device)
    return simulate(scenario([home], "standalone", days=days, events=events))


class Halting(Generator):
    def deliver(self, wanted, hours):
        return wanted.with_power(wanted.power / 2)


class Fuelled(Generator):
    """It runs on a day only if it has the fuel for all of it."""

    fuel_kwh: float

    def power_range(self):
        lowest, highest = super().power_range()
        return lowest, highest * (self.fuel_kwh >= len(highest) - 1e-6)

    def state(self, done):
        return {"fuel_kwh": self.fuel_kwh - float(done.power.sum())}


@WITH_AND_WITHOUT
def test_a_generator_that_delivers_half_its_plan_does_so_all_day(events):
    results = home_with(Halting(max_kw=1, cost=0.1), 1, events)
    assert results.bills["cost"].sum() == approx(24 * (0.5 * 0.1 + 0.5 * 0.3))


@WITH_AND_WITHOUT
def test_tomorrows_offer_counts_the_fuel_that_was_burnt_before_the_gate(events):
    """The 14 slots after the gate alone would leave 26 kWh of 40, and not 16."""
    rows = home_with(Fuelled(max_kw=1, cost=0.1, fuel_kwh=40), 2, events).devices
    planned = rows[rows["type"] == "generator"]["planned_kw"].to_numpy()
    assert planned == approx([1] * 24 + [0] * 24)
