"""Generation on demand."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.core as pyo
from pydantic import SkipValidation

from markets.devices.device import Breach, Device, Reader, define_services, read_services
from markets.devices.schedule import Schedule
from markets.horizon import Horizon
from markets.schema import Fault, NonNegative, Positive, internal
from markets.series import Array, CurvatureSeries, NonNegativeSeries, Series, constant

_OFF_KW = 1e-6


class Generator(Device, kind="generator"):
    """A dispatchable generator. An hour at P kW costs cost·P + quadratic_cost·P²."""

    gives_services: ClassVar[bool] = True

    max_kw: NonNegativeSeries
    """Its highest output."""
    min_kw: NonNegativeSeries = constant(0)
    """Its lowest output. Unless it is committable, it always gives that much."""
    cost: Series
    """The cost per kWh."""
    quadratic_cost: CurvatureSeries = constant(0)
    """Half the slope of its marginal cost."""
    ramp_kw_per_h: Positive | None = None
    """How fast its output may change, also over midnight. It may always start at `min_kw`."""
    max_kvar: NonNegative = 0.0
    """The reactive power that it can give or take, for the `distribution` market."""
    committable: bool = False
    """Whether it may be switched off."""

    previous_kw: SkipValidation[float | None] = internal()

    def faults(self) -> Iterator[Fault]:
        if np.any(self.min_kw > self.max_kw):
            yield ("min_kw",), "must not exceed max_kw"

    @property
    def couples_slots(self) -> bool:
        return self.committable or self.ramp_kw_per_h is not None

    @property
    def kvar_limit(self) -> float:
        return self.max_kvar

    def on(self, horizon: Horizon) -> Self:
        return horizon.bind(self.replace(available=np.asarray(self.available, dtype=float)))

    def power_range(self) -> tuple[Array, Array]:
        lowest = self.min_kw * self.available * (not self.committable)
        return lowest, self.max_kw * self.available

    def _ramp(self, hours: float) -> Array:
        """The largest step into each slot. An outage starts and ends at once."""
        step = np.full(len(self.max_kw), (self.ramp_kw_per_h or 0.0) * hours)
        free = np.diff(self.available, prepend=1.0) != 0
        free[0] |= self.previous_kw is None
        return np.where(free, max(self.max_kw.max(), self.previous_kw or 0.0), step)

    def _output(self, schedule: Schedule) -> Array:
        called = schedule.called
        return schedule.power if called is None else schedule.power + called[0] - called[1]

    def marginal_cost(self, power: Array) -> Array:
        return self.cost + 2 * self.quadratic_cost * power

    def running_cost(self, schedule: Schedule, hours: float) -> float:
        output = self._output(schedule)
        return hours * float((self.cost + self.quadratic_cost * output) @ output)

    def shape(self) -> Hashable:
        return type(self), self.call, self.committable, self.ramp_kw_per_h is None

    def parameters(self, hours: float) -> dict[str, Any]:
        data = super().parameters(hours) | {"linear": self.cost, "quadratic": self.quadratic_cost}
        if self.committable:
            data["least_on"] = self.min_kw * self.available
        if self.ramp_kw_per_h:
            ramp, previous = self._ramp(hours), self.previous_kw or 0.0
            jump = np.maximum(self.min_kw - ramp, 0) * self.committable
            data |= {"ramp": ramp, "jump": jump, "previous": previous}
            data["was_on"] = float(previous > _OFF_KW)
        return data

    def define(self, block: Any, slots: range, hours: float) -> None:
        super().define(block, slots, hours)
        define_services(block, slots, self.call)
        output = block.power
        if self.call:
            output = block.output = pyo.Var(slots, bounds=lambda b, t: (0, b.highest[t]))

            @block.Constraint(slots)
            def expected_output(block: Any, t: int) -> Any:
                """Fuel is burnt for the schedule and for the services expected to be called."""
                return output[t] == block.power[t] + block.called_up[t] - block.called_down[t]

        fuel = (block.linear[t] * output[t] + block.quadratic[t] * output[t] ** 2 for t in slots)
        block.cost = hours * pyo.quicksum(fuel)
        if self.committable:
            self._define_commitment(block, slots)
        if self.ramp_kw_per_h:
            self._define_ramps(block, slots)

    def _define_commitment(self, block: Any, slots: range) -> None:
        block.running = pyo.Var(slots, domain=pyo.Binary)

        @block.Constraint(slots)
        def off_or_below_most(block: Any, t: int) -> Any:
            return block.power[t] + block.room_up[t] <= block.highest[t] * block.running[t]

        @block.Constraint(slots)
        def off_or_above_least(block: Any, t: int) -> Any:
            return block.power[t] - block.room_down[t] >= block.least_on[t] * block.running[t]

    def _define_ramps(self, block: Any, slots: range) -> None:
        power = [block.previous, *block.power.values()]
        running = [block.was_on, *block.running.values()] if self.committable else [1] * len(power)

        @block.Constraint(slots)
        def ramp_up(block: Any, t: int) -> Any:
            """Output rises by at most the ramp, or from rest to its least."""
            return power[t + 1] - power[t] <= block.ramp[t] + block.jump[t] * (1 - running[t])

        @block.Constraint(slots)
        def ramp_down(block: Any, t: int) -> Any:
            """Output falls by at most the ramp, or from its least to rest."""
            return power[t] - power[t + 1] <= block.ramp[t] + block.jump[t] * (1 - running[t + 1])

    def read(self, block: Any, value: Reader) -> Schedule:
        return read_services(super().read(block, value), block, value, self.call)

    def breaches(self, schedule: Schedule, hours: float) -> Iterator[Breach]:
        yield from super().breaches(schedule, hours)
        power = schedule.power
        if self.committable:
            short = self.min_kw * self.available - power
            yield "runs between off and min_kw", np.minimum(power, short)
        if self.ramp_kw_per_h:
            before = np.r_[self.previous_kw or 0.0, power[:-1]]
            switches = self.committable & (np.minimum(before, power) <= _OFF_KW)
            limit = np.maximum(self._ramp(hours), self.min_kw * switches)
            yield "ramps too fast", abs(power - before) - limit

    def deliver(self, wanted: Schedule, hours: float) -> Schedule:
        lowest, highest = self.power_range()
        running = wanted.power > _OFF_KW
        lowest = np.where(running, self.min_kw * self.available, lowest)
        power = np.clip(wanted.power, lowest, highest)
        if self.ramp_kw_per_h:
            steps = np.maximum(self._ramp(hours), self.min_kw * self.committable)
            before = self.previous_kw or 0.0
            for t, step in enumerate(steps):
                reached = min(max(power[t], before - step), before + step)
                before = power[t] = min(max(reached, lowest[t]), highest[t])
        called = None if wanted.called is None else wanted.called * self.available
        return replace(wanted, power=power, called=called)

    def state(self, done: Schedule) -> dict[str, Any]:
        return {"previous_kw": float(done.power[-1])} if self.ramp_kw_per_h else {}

    def attainable(self) -> Self:
        previous = self.previous_kw and min(self.previous_kw, float(self.max_kw[0]))
        return self.replace(previous_kw=previous)

    def marked_up(self, markup: float) -> Self:
        factor = 1 + markup
        return self.replace(cost=self.cost * factor, quadratic_cost=self.quadratic_cost * factor)

    def withheld(self, share: float) -> Self:
        return self.replace(max_kw=np.maximum(self.max_kw * (1 - share), self.min_kw)).attainable()
