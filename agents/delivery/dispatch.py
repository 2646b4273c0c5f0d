"""What a member's devices really do when they try to follow a plan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markets.basics.series import Array
from markets.devices import Device, Schedule
from markets.devices.storage.storage import Storage
from markets.kit.data.offer import Limits


class Setpoints(NamedTuple):
    """What a member asks of its devices in some slots."""

    plans: Sequence[Schedule]
    """The schedule that each device tries to follow."""
    floors: Sequence[Array | None]
    """The kWh that each store keeps for its duties, unless the connection allows nothing else."""
    limits: Limits
    net_kw: Array | None
    """The net power towards which stores steer, if they absorb errors."""

    def window(self, span: slice) -> "Setpoints":
        return Setpoints(
            [plan.window(span) for plan in self.plans],
            [None if floor is None else floor[span] for floor in self.floors],
            self.limits.window(span),
            None if self.net_kw is None else self.net_kw[span],
        )


def deliver(
    devices: Sequence[Device], asked: Setpoints, hours: float, tolerance_kw: float
) -> list[Schedule]:
    """Follow the setpoints within the devices' state and the connection's limits."""
    done = [_follow(*each, hours) for each in zip(devices, asked.plans, asked.floors, strict=True)]
    if asked.net_kw is not None:
        for number, (device, floor) in enumerate(zip(devices, asked.floors, strict=True)):
            if device.role == "stores":
                done[number] = _move(device, done[number], asked.net_kw - _net(done), floor, hours)
    if (abs(asked.limits.excess(_net(done))) <= tolerance_kw).all():
        return done
    if (slots := len(done[0].power)) == 1:
        return _within_connection(devices, done, asked, hours, tolerance_kw)

    # Relief in one slot changes what stores hold in the next, so go on in halves.
    early, late = slice(slots // 2), slice(slots // 2, None)
    first = deliver([d.window(early) for d in devices], asked.window(early), hours, tolerance_kw)
    later = [device.after(part, hours) for device, part in zip(devices, first, strict=True)]
    return joined(first, deliver(later, asked.window(late), hours, tolerance_kw))


def as_planned(
    devices: Sequence[Device],
    asked: Setpoints,
    plans: Sequence[Schedule],
    hours: float,
    tolerance_kw: float,
) -> list[Schedule] | None:
    """The devices' records if they keep their plans and the connection's limits, or else None."""
    done = []
    for device, wanted, floor, plan in zip(devices, asked.plans, asked.floors, plans, strict=True):
        record = _follow(device, wanted, floor, hours)
        if abs(record.power - plan.power).max() > tolerance_kw or record.unserved is not None:
            return None
        if wanted.called is not None and record.called is None:
            return None
        done.append(record)
    return done if abs(asked.limits.excess(_net(done))).max() <= tolerance_kw else None


def joined(first: Sequence[Schedule], then: Sequence[Schedule]) -> list[Schedule]:
    """Each device's `first` schedule, if there are any, followed by its next."""
    return [a.followed_by(b) for a, b in zip(first, then, strict=True)] if first else list(then)


def _net(done: Sequence[Schedule]) -> Array:
    return sum([schedule.power for schedule in done], np.zeros(1))


def _follow(device: Device, wanted: Schedule, floor: Array | None, hours: float) -> Schedule:
    if floor is not None and isinstance(device, Storage):
        return device.deliver_above(wanted, hours, floor)
    return device.deliver(wanted, hours)


def _move(device: Device, done: Schedule, kw: Array, floor: Array | None, hours: float) -> Schedule:
    """What the device does if it is asked for so much more power."""
    return _follow(device, done.with_power(done.power + kw), floor, hours)


def _within_connection(
    devices: Sequence[Device],
    done: list[Schedule],
    asked: Setpoints,
    hours: float,
    tolerance_kw: float,
) -> list[Schedule]:
    """In one slot: move stores, then other flexible devices, and at last shed load or spill.

    No store goes below its floor while another has room above its own.
    """

    def relief() -> Array:
        return -asked.limits.excess(_net(done))

    def rank(number: int) -> tuple[bool, bool]:
        return devices[number].role != "stores", bool(devices[number].forecast_key)

    order = sorted(range(len(devices)), key=rank)
    for n in order if any(floor is not None for floor in asked.floors) else ():
        if devices[n].flexible and devices[n].role == "stores":
            done[n] = _move(devices[n], done[n], relief(), asked.floors[n], hours)
    for n in order:
        if devices[n].flexible:
            done[n] = _move(devices[n], done[n], relief(), None, hours)
    for n in order:
        power, needed = done[n].power, relief()
        if abs(needed[0]) > tolerance_kw and power[0] * needed[0] < 0:
            cut = np.sign(needed) * np.minimum(abs(needed), abs(power))
            done[n] = devices[n].cut_to(done[n], power + cut, hours)
    return done
