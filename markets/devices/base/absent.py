"""What stands in for a device before its owner has it."""

import numpy as np

from markets.basics.series import Array
from markets.devices.base.device import Device
from markets.devices.base.inspection import heeds_outages
from markets.devices.base.schedule import Schedule


class Absent(Device):
    """A device that is not owned yet. Its power is 0, and it has no needs."""

    role = "consumes"

    @classmethod
    def in_place_of(cls, device: Device, name: str, slots: int) -> "Absent":
        nothing = np.zeros(slots)
        return cls.model_construct(name=name, available=nothing, owned_from=device.owned_from)

    @property
    def flexible(self) -> bool:
        return False

    @heeds_outages
    def power_range(self) -> tuple[Array, Array]:
        return 0.0 * self.available, 0.0 * self.available

    def habit(self, hours: float) -> Schedule:
        return Schedule(0.0 * self.available)
