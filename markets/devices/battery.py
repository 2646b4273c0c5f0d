"""A store that stays where it is."""

from typing import Self

from markets.devices.storage.store import Store


class Battery(Store, kind="battery"):
    """A stationary battery."""

    def withheld(self, share: float) -> Self:
        return self.replace(available=self.available * (1 - share)).attainable()
