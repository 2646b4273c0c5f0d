"""A plan that was made for another offer is delivered in one piece, until something surprises."""

from typing import ClassVar

import numpy as np
from pytest import approx

from agents.delivery.delivery import Delivery
from markets import Battery, Horizon, Offer, Schedule
from simulator import simulate
from tests.invented import load, member, scenario

DAY = Horizon.of(slots=4, buy=0.3)
PLAN = [Schedule(np.array([-1.0, -1.0, 2.0, 2.0]), np.array([3.0, 4.0, 2.0, 0.0]))]


class Counted(Battery):
    slots_asked: ClassVar[list[int]] = []

    def deliver(self, wanted, hours):
        self.slots_asked.append(len(wanted.power))
        return super().deliver(wanted, hours)


def owner(initial_kwh):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    battery = Counted(capacity_kwh=4, power_kw=2, initial_kwh=initial_kwh, **lossless)
    return Offer(name="home", devices=[battery]).on(DAY)


def delivered_in_halves(initial_kwh):
    Counted.slots_asked.clear()
    delivery = Delivery(DAY, owner(initial_kwh), owner(2), PLAN, absorb=False)
    delivery.deliver(2)
    assert delivery.last_records()[0].stored[-1] == approx(0)
    delivery.deliver(4)
    return delivery.metered_kw


def test_a_plan_that_can_be_followed_is_worked_out_once():
    assert delivered_in_halves(initial_kwh=2) == approx([-1, -1, 2, 2])
    assert Counted.slots_asked == [4]


def test_the_start_of_a_longer_plan_is_delivered_in_whole_days():
    Counted.slots_asked.clear()
    store = Counted(capacity_kwh=4, power_kw=2)
    data = scenario([member("home", load(1), store)], days=3, buy=[0.1, 0.4] * 36)
    data["time"]["look_ahead"] = "24h"
    devices = simulate(data).devices
    assert devices["power_kw"].max() > 0.9 and Counted.slots_asked == [24] * 6  # With the twin's.
    assert list(devices["power_kw"]) == list(devices["planned_kw"])


def test_a_battery_that_starts_emptier_than_planned_gives_less_at_the_end():
    assert delivered_in_halves(initial_kwh=1) == approx([-1, -1, 2, 1])
