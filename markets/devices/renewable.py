"""Generation that the weather decides."""

from collections.abc import Hashable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import SkipValidation

from markets.basics.pyomo_types import Block, Expression, Reader
from markets.basics.schema import internal
from markets.basics.series import Array, NonNegativeSeries
from markets.basics.tolerances import SOLVER_TOL
from markets.devices.base.device import Breach, Device
from markets.devices.base.inspection import heeds_outages, parametric
from markets.devices.base.schedule import Schedule
from markets.devices.base.services import define_services, read_services
from markets.solvers import resting


class Renewable(Device):
    """Generation at no cost, up to what the weather gives."""

    forecast_key: ClassVar[str | None] = "power"
    gives_services: ClassVar[bool] = True

    power: NonNegativeSeries
    """What the weather makes available, in kW."""
    curtailable: bool = False
    """Whether the market may use less than that."""

    spill_kw: SkipValidation[Any] = internal()
    """How much less an envelope may make it give, although it is not curtailable."""

    @property
    def _holdable(self) -> float:
        return self.call.renewable_share if self.call else 0.0

    @property
    def _may_spill(self) -> bool:
        return self.curtailable or self.spill_kw is not None

    @property
    def flexible(self) -> bool:
        return self.pinned is None and (self._may_spill or self._holdable > 0)

    @heeds_outages
    def power_range(self) -> tuple[Array, Array]:
        highest = self.power * self.available
        if self.curtailable:
            return np.zeros_like(highest), highest
        lowest = highest * (1 - self._holdable) if self._holdable else highest
        return lowest if self.spill_kw is None else np.maximum(lowest - self.spill_kw, 0), highest

    def habit(self, hours: float) -> Schedule:
        return Schedule(self.power * self.available)

    def shape(self) -> Hashable:
        return type(self), self.call, self._may_spill

    @parametric
    def define(self, block: Block, slots: range, hours: float) -> None:
        super().define(block, slots, hours)
        resting(block.power, block.highest)
        define_services(block, slots, self.call)
        if not self.call:
            return

        @block.Constraint(slots)
        def held_share(block: Block, t: int) -> Expression:
            """All services together take at most the allowed share of what is available."""
            return block.room_up[t] + block.room_down[t] <= self._holdable * block.highest[t]

        if not self._may_spill:

            @block.Constraint(slots)
            def no_curtailment(block: Block, t: int) -> Expression:
                """What is not held back is produced."""
                return block.power[t] + block.room_up[t] >= block.highest[t]

    def read(self, block: Block, value: Reader) -> Schedule:
        return read_services(super().read(block, value), block, value, self.call)

    def breaches(self, schedule: Schedule, hours: float) -> Iterator[Breach]:
        yield from super().breaches(schedule, hours)
        if schedule.held is not None:
            allowed = self._holdable * self.power * self.available
            yield "holds back more than its share", schedule.held.sum(axis=0) - allowed

    def intent(self, plan: Schedule) -> Schedule:
        """Where the plan curtails nothing of the forecast, the real output is used in full."""
        whole = self.power - plan.power <= SOLVER_TOL * self.power.max()
        return plan.with_power(np.where(whole, np.inf, plan.power))

    def spilling(self, kw: Array | None) -> Self:
        return self if self.curtailable else self.replace(spill_kw=kw)

    def withheld(self, share: float) -> Self:
        return self.replace(available=self.available * (1 - share))


class PV(Renewable, kind="pv"):
    """Solar panels."""


class Wind(Renewable, kind="wind"):
    """A wind turbine."""
