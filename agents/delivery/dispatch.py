"""What a member's devices really do when they try to follow a plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from markets.basics.series import Array
from markets.devices import Device, Schedule
from markets.devices.storage.storage import Storage
from markets.kit.data.offer import Limits


def deliver(
    devices: Sequence[Device],
    wanted: Sequence[Schedule],
    hours: float,
    limits: Limits,
    target_kw: Array | None,
    dust_kw: float,
    floors: Sequence[Array | None],
) -> list[Schedule]:
    """Follow `wanted` within the devices' state and the connection's limit.

    With `target_kw`, stores also steer the net power towards it. `floors` are the levels that
    they keep for their duties, unless the connection allows nothing else.
    """
    done = [_follow(*each, hours) for each in zip(devices, wanted, floors, strict=True)]
    if target_kw is not None:
        for number, device in enumerate(devices):
            if device.role == "stores":
                _nudge(done, number, device, target_kw - _net(done), floors[number], hours)
    if (abs(limits.excess(_net(done))) <= dust_kw).all():
        return done
    if (slots := len(done[0].power)) == 1:
        return _within_connection(devices, done, hours, limits, dust_kw, floors)

    # Relief in one slot changes what stores hold in the next, so go on in halves.
    middle = slots // 2
    early, late = slice(middle), slice(middle, None)
    first = deliver(
        [device.window(early) for device in devices],
        [plan.window(early) for plan in wanted],
        hours,
        limits.window(early),
        None if target_kw is None else target_kw[early],
        dust_kw,
        [None if floor is None else floor[early] for floor in floors],
    )
    second = deliver(
        [device.after(part, hours) for device, part in zip(devices, first, strict=True)],
        [plan.window(late) for plan in wanted],
        hours,
        limits.window(late),
        None if target_kw is None else target_kw[late],
        dust_kw,
        [None if floor is None else floor[late] for floor in floors],
    )
    return [a.followed_by(b) for a, b in zip(first, second, strict=True)]


def _net(done: Sequence[Schedule]) -> Array:
    return np.sum([schedule.power for schedule in done], axis=0)


def _follow(device: Device, wanted: Schedule, floor: Array | None, hours: float) -> Schedule:
    if floor is not None and isinstance(device, Storage):
        return device.deliver_above(wanted, hours, floor)
    return device.deliver(wanted, hours)


def _nudge(
    done: list[Schedule], number: int, device: Device, by: Array, floor: Array | None, hours: float
) -> None:
    moved = replace(done[number], power=done[number].power + by)
    done[number] = _follow(device, moved, floor, hours)


def _within_connection(
    devices: Sequence[Device],
    done: list[Schedule],
    hours: float,
    limits: Limits,
    dust_kw: float,
    floors: Sequence[Array | None],
) -> list[Schedule]:
    """In one slot: move stores, then other flexible devices, and at last shed load or spill.

    No store goes below its floor while another has room above its own.
    """

    def relief() -> Array:
        return -limits.excess(_net(done))

    def rank(number: int) -> tuple[bool, bool]:
        return devices[number].role != "stores", bool(devices[number].forecast_key)

    order = sorted(range(len(devices)), key=rank)
    for number in order if any(floor is not None for floor in floors) else ():
        if devices[number].flexible and devices[number].role == "stores":
            _nudge(done, number, devices[number], relief(), floors[number], hours)
    for number in order:
        if devices[number].flexible:
            _nudge(done, number, devices[number], relief(), None, hours)
    for number in order:
        power, needed = done[number].power, relief()
        if abs(needed[0]) > dust_kw and power[0] * needed[0] < 0:
            cut = np.sign(needed) * np.minimum(abs(needed), abs(power))
            done[number] = devices[number].cut_to(done[number], power + cut, hours)
    return done
