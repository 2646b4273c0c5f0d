"""Demand that does not move."""

from collections.abc import Hashable
from typing import ClassVar

import numpy as np
import pyomo.core as pyo
from pydantic import SkipValidation

from markets.basics.pyomo_types import Block
from markets.basics.schema import Number, internal
from markets.basics.series import Array, NonNegativeSeries
from markets.basics.tolerances import SOLVER_TOL
from markets.devices.base.device import Device
from markets.devices.base.inspection import heeds_outages, parametric
from markets.devices.base.schedule import Schedule
from markets.solvers import resting


class Load(Device, kind="load"):
    """Demand that must be served when it arises."""

    role = "consumes"
    forecast_key: ClassVar[str | None] = "power"

    power: NonNegativeSeries
    """Demand in kW."""
    kvar_per_kw: Number = 0.0
    """Reactive demand, which matters on a feeder."""

    lost_load_value: SkipValidation[float | None] = internal()
    """The cost of a kWh shed, where the market allows shedding."""

    @property
    def flexible(self) -> bool:
        return self.lost_load_value is not None and self.pinned is None

    @property
    def kvar_demand(self) -> float:
        return self.kvar_per_kw

    @heeds_outages
    def power_range(self) -> tuple[Array, Array]:
        demand = self.power * -self.available
        return demand, demand if self.lost_load_value is None else np.zeros_like(demand)

    def habit(self, hours: float) -> Schedule:
        return Schedule(self.power * -self.available)

    def intent(self, plan: Schedule) -> Schedule:
        """Where the plan sheds nothing of the forecast, the real load is served in full."""
        whole = plan.power + self.power <= SOLVER_TOL * self.power.max()
        return Schedule(np.where(whole, -np.inf, plan.power))

    def running_cost(self, schedule: Schedule, hours: float) -> float:
        return (self.lost_load_value or 0.0) * self.shed_kwh(schedule, hours)

    def shed_kwh(self, done: Schedule, hours: float) -> float:
        if self.lost_load_value is None:
            return 0.0
        return hours * float((self.power * self.available + done.power).sum())

    def unserved_kwh(self, done: Schedule, hours: float) -> float:
        return super().unserved_kwh(done, hours) if self.lost_load_value is None else 0.0

    def shape(self) -> Hashable:
        return type(self), self.lost_load_value

    @parametric
    def define(self, block: Block, slots: range, hours: float) -> None:
        super().define(block, slots, hours)
        resting(block.power, block.lowest)
        shed = pyo.quicksum(block.power[t] - block.lowest[t] for t in slots)
        block.cost = hours * (self.lost_load_value or 0.0) * shed
