"""Whoever is on the feeder but not in the market, as a fixed injection at its bus."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.designs.distribution.bids import is_connected
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer

_MOST_NAMED = 3


def drawn_kvar(dispatch: Dispatch) -> Array:
    """By member and slot, the reactive injection that comes with its loads."""
    kvar = np.zeros_like(dispatch.net_kw)
    for row, offer, schedules in zip(kvar, dispatch.offers, dispatch.schedules, strict=True):
        for device, schedule in zip(offer.devices, schedules, strict=True):
            row += device.kvar_demand * schedule.power
    return kvar


class Outsiders(NamedTuple):
    """Their own plans, which the DSO takes as given."""

    offers: Sequence[Offer]
    first: int
    """The position in the run of the plans' first slot."""
    kva: Array
    """By outsider and slot, what it injects, as kW + j·kvar."""

    @classmethod
    def of(cls, plans: Dispatch) -> Self:
        kvar = drawn_kvar(plans)
        for row, offer in zip(kvar, plans.offers, strict=True):
            row *= is_connected(offer)
        return cls(plans.offers, plans.horizon.first, plans.net_kw + 1j * kvar)

    def during(self, horizon: Horizon) -> Array:
        """`kva` in some of those slots."""
        start = horizon.first - self.first
        return self.kva[:, start : start + horizon.slots]

    def named(self) -> str:
        """As messages name them."""
        names = ", ".join(f'"{offer.name}"' for offer in self.offers[:_MOST_NAMED])
        more = len(self.offers) - _MOST_NAMED
        return f"{names} and {more:,} more" if more > 0 else names
