"""The levels that stores keep for their duties while delivery moves them off their plans."""

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.devices import Device, Schedule
from markets.devices.storage.storage import Storage


def duty_floor(
    device: Device, plan: Schedule, horizon: Horizon, spare_kw: Array, absorbs: bool
) -> Array | None:
    """For a store, the least levels from which its planned charging meets all its duties.

    Those are its own demand, and what it must give to keep its owner within the connection.
    `spare_kw` is what the owner's plans leave of its limit on imports.
    """
    if device.role != "stores" or not isinstance(device, Storage) or plan.stored is None:
        return None
    drawn_kw = -np.minimum(plan.power, np.maximum(plan.power - spare_kw, 0))
    if not (device.serves_demand or (drawn_kw < 0).any()):
        return None
    if (duty := device.energy_duty(horizon)) is None:
        return None
    target = duty.target_kwh.copy()
    if not device.serves_demand:
        target[-1] = target.min()
    elif np.isfinite(spare_kw).any():  # Tomorrow's limit may leave no room to catch up.
        target[-1] = plan.stored[-1]
    needed = duty._replace(target_kwh=target).needed_kwh(duty.moved(drawn_kw + duty.idle_kw))
    floor = np.minimum(needed, plan.stored)
    # Only whoever absorbs errors also makes up for yesterday's, or for an outage.
    unmoved = None if absorbs else device.deliver(plan, horizon.hours).stored
    return floor if unmoved is None else np.minimum(floor, unmoved)
