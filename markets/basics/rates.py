"""One tariff, item by item, and what it comes to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from markets.basics.digest import fields_digest
from markets.basics.series import Array, constant


class Levy(NamedTuple):
    """A charge per kWh bought from the grid, bought from members, and sold to the grid."""

    grid: Array
    community: Array
    export: Array = constant(0)


class Block(NamedTuple):
    """From `threshold_kwh` bought from the grid in a month, a kWh costs `surcharge` more."""

    threshold_kwh: float
    surcharge: float


class Incentive(NamedTuple):
    """What the grid pays for a kWh traded inside, and the shares that the two sides get."""

    price: Array
    buyers: float
    sellers: float


class Margins(NamedTuple):
    """By slot, what a member's next kWh costs or earns beyond the listed prices."""

    buy: Array
    """Added to the price from the grid, by its block and by net metering."""
    sell: Array
    """Added to what the grid pays, by net metering."""
    buyers_reward: Array
    """The incentive on a kWh bought from members."""
    sellers_reward: Array
    """The incentive on a kWh sold to members."""

    def window(self, span: slice) -> "Margins":
        return Margins(*(series[span] for series in self))


@dataclass(frozen=True, eq=False)
class Rates:
    """Prices before VAT. Series cover the whole run, or else just the slots at hand."""

    buy: Array
    """The price of a kWh from the grid, without levies."""
    sell: Array
    """The price of a kWh to the grid, without levies."""
    levies: Mapping[str, Levy] = field(default_factory=dict)
    """Charges per kWh, by their name on the bill."""
    vat: float = 0.0
    """The rate of VAT, as a share."""
    fixed: float = 0.0
    """The charge for each day, or for each month."""
    peak: float = 0.0
    """The charge per kW of the highest net import."""
    monthly: bool = False
    """Whether the peak is that of a month, not of a day."""
    own_meter: bool = False
    """Whether the peak is that of the member's own meter, which is then no part of the pool's."""
    peak_when: Array | None = None
    """Only slots in which this is not 0 count for the peak."""
    fixed_monthly: bool = False
    """Whether `fixed` is due for each month, not for each day."""
    blocks: tuple[Block, ...] = ()
    """Surcharges that rise with a month's purchases."""
    netting: Literal["month", "year"] | None = None
    """The period over which exports offset imports, if they do."""
    to_dso: frozenset[str] = frozenset()
    """The names of the items that are paid to the DSO."""
    incentive: Incentive | None = None
    """What the grid pays for energy that is traded inside."""

    @cached_property
    def digest(self) -> bytes:
        return fields_digest(self)

    @cached_property
    def gross_buy(self) -> Array:
        """All that a kWh from the grid costs."""
        levied = sum(levy.grid for levy in self.levies.values())
        return np.asarray((self.buy + levied) * (1 + self.vat))

    @cached_property
    def net_sell(self) -> Array:
        """What a kWh to the grid earns, after its charges."""
        return np.asarray(self.sell - sum(levy.export for levy in self.levies.values()))

    @cached_property
    def gross_inside(self) -> Array:
        """What a kWh from a member costs on top of its price."""
        return np.asarray(sum(levy.community for levy in self.levies.values()) * (1 + self.vat))

    @property
    def gross_peak(self) -> float:
        """The charge per kW with VAT."""
        return self.peak * (1 + self.vat)

    @cached_property
    def steering(self) -> int:
        """Equal for tariffs under which a member would act alike."""
        series = np.broadcast_arrays(self.gross_buy, self.net_sell, self.gross_inside)
        values = np.array(series).reshape(3, -1)
        values = values[:, :1] if (values == values[:, :1]).all() else values
        window = None if self.peak_when is None else (self.peak_when != 0).tobytes()
        own_peak = (self.gross_peak, self.monthly, window) if self.own_meter else None
        return hash((values.tobytes(), own_peak))

    def __getstate__(self) -> dict[str, object]:
        """A hash holds only in the process that made it."""
        return {key: value for key, value in vars(self).items() if key != "steering"}
