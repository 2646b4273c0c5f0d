"""The reserve and regulation that a device holds for the system operator."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from markets.basics.pyomo_types import Block, Expression, Reader
from markets.devices.base.schedule import Schedule


class Call(NamedTuple):
    """The terms on which a device may hold power for the system operator."""

    reserve: float
    """The share of held reserve that is expected to be called."""
    regulation: float
    """The same for regulation."""
    renewable_share: float
    """The share of PV and wind power that may be held back."""


def held_room(schedule: Schedule) -> tuple[Any, Any]:
    """The kW that must stay free above and below the scheduled power."""
    held = schedule.held
    return (0.0, 0.0) if held is None else (held[0] + held[1], held[2])


def define_services(block: Block, slots: range, call: Call | None) -> None:
    """Give the block the room that it holds up and down, and the parts expected to be called."""
    if call is None:
        block.room_up = block.room_down = block.called_up = block.called_down = [0] * len(slots)
        return
    block.reserve = pyo.Var(slots, bounds=(0, None))
    block.up = pyo.Var(slots, bounds=(0, None))
    block.down = pyo.Var(slots, bounds=(0, None))
    block.room_up = [block.reserve[t] + block.up[t] for t in slots]
    block.room_down = [block.down[t] for t in slots]
    block.called_up = [
        call.reserve * block.reserve[t] + call.regulation * block.up[t] for t in slots
    ]
    block.called_down = [call.regulation * block.down[t] for t in slots]

    @block.Constraint(slots)
    def headroom(block: Block, t: int) -> Expression:
        """Power, with all reserve and upward regulation called, is at most the highest."""
        return block.power[t] + block.room_up[t] <= block.highest[t]

    @block.Constraint(slots)
    def footroom(block: Block, t: int) -> Expression:
        """Power, with all downward regulation called, is at least the lowest."""
        return block.power[t] - block.room_down[t] >= block.lowest[t]


def read_services(schedule: Schedule, block: Block, value: Reader, call: Call | None) -> Schedule:
    """The schedule, filled in with the services that the solved block holds."""
    if call is not None:
        reserve, up, down = value(block.reserve), value(block.up), value(block.down)
        schedule.held = np.array([reserve, up, down])
        called_up = call.reserve * reserve + call.regulation * up
        schedule.called = np.array([called_up, call.regulation * down])
    return schedule
