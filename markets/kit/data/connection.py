"""Whether a member's connection can carry its devices through a whole run."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.schema import Fault
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.devices import Device
from markets.devices.storage.storage import Storage


def faults_since_owned(device: Device, run: Horizon) -> Iterator[Fault]:
    """Yield what a device cannot do in the part of the run in which its owner has it."""
    later = 0 < device.owned_from < np.inf
    return device.faults_over(run.window(slice(int(device.owned_from), None)) if later else run)


class Connection(NamedTuple):
    """Some devices behind the kW that they can import and export together."""

    devices: Sequence[Device]
    most_in: Any
    most_out: Any
    run: Horizon

    def _net_range(self, but: int | None = None) -> Array:
        """The least and the most net power of the devices that are owned by then, in two rows."""
        total = np.zeros((2, self.run.slots))
        for number, device in enumerate(self.devices):
            if number != but:
                owned = np.arange(self.run.slots) >= device.owned_from
                total += np.multiply(device.on(self.run).power_range(), owned)
        return total

    def room(self, number: int) -> tuple[Array, Array]:
        """The least and the most power that it can take of one device."""
        lowest, highest = self._net_range(but=number)
        return -self.most_in - highest, self.most_out - lowest

    def overloads(self, import_key: str, export_key: str) -> Iterator[Fault]:
        """Yield where the devices cannot keep within it. The keys are those that set its limits."""
        (lowest, highest), run = self._net_range(), self.run
        for verb, key, unavoidable, limit in (
            ("import", import_key, -highest, self.most_in + np.zeros(run.slots)),
            ("export", export_key, lowest, self.most_out + np.zeros(run.slots)),
        ):
            if (over := unavoidable - limit > ROUNDING * abs(unavoidable).max()).any():
                slot = int(over.argmax())
                yield (
                    (key,),
                    f"at {run.label(slot)} it must {verb} {unavoidable[slot]:.4g} kW, but its "
                    f"connection carries {limit[slot]:g} kW ({over.sum()} of {run.slots} "
                    f"slots are over). Raise {key}, or give it a device that can help.",
                )

    def shortfalls(self, names: Sequence[str], key: str) -> Iterator[Fault]:
        """Yield where it leaves a device that holds energy too little power for its needs."""
        for number, (name, device) in enumerate(zip(names, self.devices, strict=True)):
            if not isinstance(device, Storage):
                continue
            narrowed = device.drawing_at_most(np.maximum(-self.room(number)[0], 0))
            for _, cause in faults_since_owned(narrowed, self.run) if narrowed else ():
                finding, _, _advice = cause.partition(". ")
                yield (key,), f"this leaves its {name} too little power: {finding}. Raise {key}."
