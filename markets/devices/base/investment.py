"""What a device costs to buy."""

from collections.abc import Iterator

from markets.basics.schema import Fault, NonNegative, Positive, Schema


def annuity_factor(rate: float, years: float) -> float:
    """The present value of 1 at the end of each year."""
    return (1 - (1 + rate) ** -years) / rate if rate else years


class Investment(Schema):
    """A device's price, which is paid off evenly over its life."""

    fixed: NonNegative = 0.0
    """The part that does not depend on its size."""
    per_kwh: NonNegative = 0.0
    """Per kWh of `capacity_kwh` or `tank_kwh`."""
    per_kw: NonNegative = 0.0
    """Per kW of `power_kw` or `max_kw`, or of a bundled profile's rated power. A `sum` adds up
    its parts' rated powers, and a `schedule` takes the largest."""
    kw: NonNegative | None = None
    """The kW that `per_kw` counts, in place of those. Other series count their highest value."""
    years: Positive
    """Its life."""

    def faults(self) -> Iterator[Fault]:
        if self.kw is not None and not self.per_kw:
            yield ("kw",), "only per_kw uses this"
