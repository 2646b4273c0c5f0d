"""What was not served is replaced by the electricity that would have served it."""

import numpy as np
from pytest import approx

from markets import HeatPump, Horizon, Load, Schedule

TWO_HALF_HOURS = Horizon.of(2, 0.3, hours=0.5)


def test_unserved_heat_is_divided_by_the_cop_of_its_slot():
    pump = HeatPump(max_kw=3, heat_kw=6, cop=[2, 4]).on(TWO_HALF_HOURS)
    cut_off = pump.cut_to(pump.habit(0.5), np.zeros(2), 0.5)
    assert pump.unserved_kwh(cut_off, 0.5) == approx(6)
    assert pump.replacement_kwh(cut_off, 0.5) == approx(3 / 2 + 3 / 4)
    assert pump.replacement_kwh(pump.habit(0.5), 0.5) == approx(0)


def test_an_unserved_load_is_replaced_kwh_for_kwh():
    record = Schedule(np.array([-1.0, -2.0]), unserved=np.array([1.0, 0.0]))
    assert Load(power=2).on(TWO_HALF_HOURS).replacement_kwh(record, 0.5) == approx(0.5)
