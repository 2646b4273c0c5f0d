"""Random cost curves, drawn as in section V-A of Moret and Pinson's "Energy Collectives"."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.randomness import draws
from markets.basics.schema import Positive, Schema
from markets.basics.series import Array
from markets.basics.units import ratio


class RandomCurve(Schema):
    """On a `generator` or a `flexible_load`, draws its cost or value for each quarter of the day.

    The price at mid-range is normal around the mean of `tariff.sell` in those hours of the run,
    and the rise from there to full power is half-normal. Both have a third of its deviation.
    """

    level: Positive = 1.0
    """A factor on the mean, such as 0.8 for base load and 1.5 for a peaker."""

    def attach(self, device: dict[str, Any], key: tuple) -> dict[str, Any]:
        """The device's data with two series that are drawn once the tariff is known."""
        generates = device.get("type") == "generator"
        linear = "cost" if generates else "value"
        if given := [name for name in (linear, f"quadratic_{linear}") if name in device]:
            return device | {given[0]: DrawnSeries(None, key, device, False)}
        return device | {
            linear: DrawnSeries(self, key, device, False),
            f"quadratic_{linear}": DrawnSeries(self, key, device, True),
        }


@dataclass(frozen=True)
class DrawnSeries:
    """One of the two coefficients of a random curve."""

    curve: RandomCurve | None
    key: tuple
    device: dict[str, Any]
    quadratic: bool

    def values(self, run: Horizon, read: Callable[[Any, str], Array]) -> Array:
        if self.curve is None:
            raise ValueError("random_curve draws this value, so leave it out")
        least, most = (read(self.device.get(key, 0), key) for key in ("min_kw", "max_kw"))
        rng, quarter = draws(*self.key, "curve"), run.clock // 360
        middle, rise = np.zeros((2, run.slots))
        for part, (a, b) in enumerate(rng.normal(size=(4, 2))):
            if (hours := quarter == part).any():
                spread = run.sell[hours].std() / 3
                middle[hours] = self.curve.level * run.sell[hours].mean() + spread * a
                rise[hours] = spread * abs(b)
        curvature = ratio(rise, abs(most - least))
        if self.quadratic:
            return curvature
        sign = -1 if self.device.get("type") == "generator" else 1
        return middle + sign * curvature * (most + least)
