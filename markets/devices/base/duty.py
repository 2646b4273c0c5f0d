"""Energy that a device must get by some time, in terms that are the same for all devices."""

from typing import NamedTuple, Self

import numpy as np

from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING


class Duty(NamedTuple):
    """A level in kWh with its limits. Arrays have a value for each slot.

    level = kept · level before + drift + per_drawn · kW drawn − per_given · kW given.
    What is drawn and given counts from `idle_kw`.
    """

    start_kwh: float
    kept: Array
    drift: Array
    per_drawn: Array
    per_given: Array
    idle_kw: Array
    """Its power nearest to 0, positive when it produces."""
    most_drawn_kw: Array
    most_given_kw: Array
    least_kwh: Array
    """Below this, demand goes unserved."""
    target_kwh: Array
    """The least that a plan must keep, such as `ready_kwh`. It is never below `least_kwh`."""
    most_kwh: Array

    def mirrored(self) -> Self:
        """The duty to get rid of energy: levels and powers change their signs."""
        return self._replace(
            start_kwh=-self.start_kwh,
            drift=-self.drift,
            per_drawn=self.per_given,
            per_given=self.per_drawn,
            idle_kw=-self.idle_kw,
            most_drawn_kw=self.most_given_kw,
            most_given_kw=self.most_drawn_kw,
            least_kwh=-self.most_kwh,
            target_kwh=-self.most_kwh,
            most_kwh=-self.target_kwh,
        )

    def from_slot(self, first: float) -> Self:
        """The duty of a device that keeps its first level, and does nothing, before a slot."""
        owned = np.arange(len(self.kept)) >= first
        return self._replace(
            kept=np.where(owned, self.kept, 1.0),
            drift=owned * self.drift,
            idle_kw=owned * self.idle_kw,
            most_drawn_kw=owned * self.most_drawn_kw,
            most_given_kw=owned * self.most_given_kw,
            least_kwh=np.where(owned, self.least_kwh, self.start_kwh),
            target_kwh=np.where(owned, self.target_kwh, self.start_kwh),
            most_kwh=np.where(owned, self.most_kwh, self.start_kwh),
        )

    def gains(self, drawn_kw: Array) -> Array:
        """The kWh that each slot adds to what is kept. A negative power is given."""
        return self.drift + drawn_kw * np.where(drawn_kw > 0, self.per_drawn, self.per_given)

    def needed_kwh(self, drawn_kw: Array) -> Array:
        """The least level at each slot's end from which such power keeps every later target."""
        needed, kept = self.target_kwh.tolist(), self.kept.tolist()
        gains = self.gains(drawn_kw).tolist()
        for t in range(len(needed) - 1, 0, -1):
            if kept[t] and (before := (needed[t] - gains[t]) / kept[t]) > needed[t - 1]:
                needed[t - 1] = before
        return np.array(needed)

    def as_late_as_possible(self, spare_kw: Array) -> tuple[Array, Array] | None:
        """Its needed levels and the kW that it draws, or None if `spare_kw` is too little."""
        most_kw = np.clip(spare_kw, 0, self.most_drawn_kw) * (self.per_drawn > 0)
        needed = self.needed_kwh(most_kw)
        rounding = ROUNDING * max(abs(self.most_kwh).max(), abs(self.drift).max())
        if (needed > self.most_kwh + rounding).any():
            return None
        level, lacking = self.start_kwh, []
        slots = (series.tolist() for series in (self.kept, self.drift, needed, self.most_kwh))
        for kept, drift, least, most in zip(*slots, strict=True):
            level = kept * level + drift
            lacking.append(max(least - level, 0.0))
            level = min(max(level, least), most)
        if (lacking > most_kw * self.per_drawn + rounding).any():
            return None
        return needed, np.minimum(lacking / np.where(most_kw > 0, self.per_drawn, 1.0), most_kw)
