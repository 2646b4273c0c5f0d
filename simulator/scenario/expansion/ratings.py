"""The rated powers of series that are made of bundled profiles, which their values do not show."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from markets.basics.series import Array
from markets.devices import Device

_SIZE_KEYS = "power_kw", "max_kw", "power"
"""The first of these that a device has is what its investment per kW counts."""

PARTLY_RATED = (
    "The investment per kW in {kind} counts the highest power in the run for each part of its "
    "series that is no bundled profile. Set investment.kw to the rated power."
)


class Rating(NamedTuple):
    kw: float
    is_stated: bool
    """False if some of it is only the highest value that the run happens to hold."""


class Ratings:
    """The rated powers of the series that were read for one member."""

    def __init__(self) -> None:
        self._by_id: dict[int, tuple[Array, Rating]] = {}
        """Each series is held, so that no other can get its id."""

    def rate(self, series: Array, kw: float, is_stated: bool = True) -> None:
        self._by_id[id(series)] = series, Rating(kw, is_stated)

    def combine(
        self, series: Array, parts: Sequence[Array], rule: Callable[[list[float]], float]
    ) -> None:
        """Rate a series by a rule over its parts, if any of those has a rating."""
        known = [self._of(part) for part in parts]
        if any(known):
            ratings = [
                rating or Rating(float(np.max(part)), is_stated=np.ndim(part) == 0)
                for rating, part in zip(known, parts, strict=True)
            ]
            kw = rule([rating.kw for rating in ratings])
            self.rate(series, kw, all(rating.is_stated for rating in ratings))

    def _of(self, series: object) -> Rating | None:
        return self._by_id.get(id(series), (None, None))[1]

    def of_device(self, device: Device) -> Rating | None:
        sizes = (getattr(device, key, None) for key in _SIZE_KEYS)
        return self._of(next((size for size in sizes if size is not None), None))

    def clear(self) -> None:
        self._by_id.clear()
