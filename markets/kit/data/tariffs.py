"""What some members really pay in some slots, each on its own tariff."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.rates import Margins, Rates
from markets.basics.series import Array
from markets.kit.data.offer import Offer


class PeakTerms(NamedTuple):
    """The price of a kW with VAT, whether it is a month's, and the series of its window."""

    price: float
    monthly: bool
    when: Array | None = None

    def counts(self, horizon: Horizon) -> Array:
        """By slot, whether it counts for the peak."""
        return np.ones(horizon.slots, bool) if self.when is None else horizon.take(self.when) != 0


def common_peak_terms(horizon: Horizon) -> PeakTerms:
    """Those of the community's peak."""
    when = horizon.rates.peak_when if horizon.rates else None
    return PeakTerms(horizon.peak, horizon.monthly_peak, when)


def own_peak_terms(rates: Rates | None, horizon: Horizon) -> PeakTerms:
    """Those on which a member with these rates pays for a peak that it does not share."""
    if not rates:
        return common_peak_terms(horizon)
    price = rates.gross_peak * (1.0 if rates.monthly else horizon.share)
    return PeakTerms(price, rates.monthly, rates.peak_when)


def grid_prices(offer: Offer, horizon: Horizon) -> tuple[Array, Array]:
    """By slot, what a member's next kWh from the grid costs, and what its next kWh to it earns."""
    rates, margins = offer.rates, offer.margins
    listed = (rates.gross_buy, rates.net_sell) if rates else (horizon.buy, horizon.sell)
    buy, sell = map(horizon.take, listed)
    return (buy + margins.buy, sell + margins.sell) if margins else (buy, sell)


class Tariffs:
    """The prices that the members of `offers` face in the slots of `horizon`.

    They are per kWh with charges and VAT, and of shape (members, slots), or (1, slots) if all are
    alike. They are those of each member's next kWh, so they include blocks, netting and an
    incentive.
    """

    def __init__(self, offers: Sequence[Offer], horizon: Horizon) -> None:
        self._horizon = horizon
        self.common = horizon.rates or Rates(horizon.buy, horizon.sell, peak=horizon.peak)
        """The tariff of whoever has none of its own."""
        self._own = [offer.rates or self.common for offer in offers]
        self._distinct = list(dict.fromkeys(self._own)) or [self.common]
        self._margins = [offer.margins for offer in offers]

    def _by_member(self, series: Callable[[Rates], Array]) -> Array:
        rows = {rates: self._horizon.take(series(rates)) for rates in self._distinct}
        return np.array([rows[rates] for rates in (self._own if len(rows) > 1 else rows)])

    @cached_property
    def margins(self) -> Margins:
        """By member and slot, what the next kWh costs or earns beyond the listed prices."""
        nothing = np.zeros((len(Margins._fields), self._horizon.slots))
        own = [each or nothing for each in self._margins] if any(self._margins) else [nothing]
        return Margins(*np.array(own).swapaxes(0, 1))

    @cached_property
    def buy(self) -> Array:
        """What a kWh from the grid costs."""
        return self._by_member(lambda rates: rates.gross_buy) + self.margins.buy

    @cached_property
    def sell(self) -> Array:
        """What the grid pays for a kWh."""
        return self._by_member(lambda rates: rates.net_sell) + self.margins.sell

    @cached_property
    def inside(self) -> Array:
        """What a kWh from a member costs on top of its price."""
        return self._by_member(lambda rates: rates.gross_inside) - self.margins.buyers_reward

    @property
    def reward(self) -> Array:
        """What a kWh to a member earns on top of its price."""
        return self.margins.sellers_reward

    @property
    def bid(self) -> Array:
        """The price at which a kWh from a member is as dear as one from the grid."""
        return self.buy - self.inside

    @property
    def ask(self) -> Array:
        """The price at which a kWh to a member earns as much as one to the grid."""
        return self.sell - self.reward

    @property
    def usual_bid(self) -> Array:
        """The bid at the common tariff's listed prices, by slot."""
        return self._horizon.buy - self._horizon.take(self.common.gross_inside)

    @cached_property
    def own_meter(self) -> Array:
        """By member, whether it takes no part in the community's peak."""
        return np.array([rates.own_meter for rates in self._own], dtype=bool)

    @property
    def vat(self) -> Array:
        """By member, the rate of VAT as a share."""
        return np.array([rates.vat for rates in self._own])

    @property
    def fixed(self) -> Array:
        """By member, the fixed charge before VAT, for a day or a month as its tariff says."""
        return np.array([rates.fixed for rates in self._own])

    def differs(self, rates: Rates) -> bool:
        """Whether the tariff `rates` is more than the common prices and the community's peak."""
        other = rates is not self.common and rates.steering != self.common.steering
        return other or rates.own_meter or bool(rates.levies and rates.gross_inside.any())

    @cached_property
    def mixed(self) -> bool:
        """Whether any member faces other prices than the horizon's `buy`, `sell` and `peak`."""
        return any(self._margins) or any(map(self.differs, self._distinct))

    @cached_property
    def classes(self) -> list[Array]:
        """The rows of the members who face the same prices, class by class."""
        rows = defaultdict(list)
        for row, (rates, margins) in enumerate(zip(self._own, self._margins, strict=True)):
            rows[rates.steering, margins and np.array(margins).tobytes()].append(row)
        return [np.array(members) for members in rows.values()]

    def items(self, from_grid: Array, from_members: Array) -> dict[str, Array]:
        """By item and member, what energy that is bought costs at the listed prices.

        `from_grid` and `from_members` are kWh of shape (members, slots).
        """
        items = {"grid_import": (from_grid * self._by_member(lambda rates: rates.buy)).sum(axis=1)}
        for rates in self._distinct:
            rows = np.array([own is rates for own in self._own]) if rates.levies else None
            for name, levy in rates.levies.items():
                due = from_grid @ self._horizon.take(levy.grid)
                due += from_members @ self._horizon.take(levy.community)
                items[name] = items.get(name, 0.0) + due * rows
        if any(rates.vat for rates in self._distinct):
            items["vat"] = self.vat * sum(items.values())
        return items
