"""What the energy that is stored at the end of a plan with look-ahead is worth."""

from typing import NamedTuple, Self

from markets.basics.horizon import Horizon
from markets.basics.rates import Rates

_REFILL_MARKUP = 1.25
"""How much dearer than its dearest slot a plan takes the time beyond its end to be."""


class TerminalPrices(NamedTuple):
    """The prices per kWh of electricity by which a plan values what is stored at its end."""

    refill: float
    """Of making up for a level below `final_kwh`. With 0, that level does not count."""
    buy: float
    """The lowest at which its owner buys in the plan."""
    sell: float
    """The lowest at which its owner sells."""

    @classmethod
    def of(cls, plan: Horizon, own: Rates | None, refills: bool) -> Self:
        """Those in the slots of `plan`, on its tariff or on the owner's `own`."""
        dearest = float(max(plan.buy.max(), plan.sell.max(), plan.price))
        refill = _REFILL_MARKUP * dearest + (0.0 if plan.monthly_peak else plan.peak)
        buy, sell = map(plan.take, (own.gross_buy, own.net_sell)) if own else (plan.buy, plan.sell)
        return cls(refill if refills else 0.0, float(buy.min()), float(sell.min()))


def terminal_value(cost: float, saving: float) -> float:
    """The worth of a spare kWh that costs so much to store from a surplus, and later saves so much.

    Halfway between the two, a surplus is kept, any demand is served first, and nothing is bought
    for it. Fees on both trades leave it so for as long as storing pays at all.
    """
    return max((cost + saving) / 2, 0.0) if cost < saving else 0.0
