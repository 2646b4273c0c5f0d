"""Markets that match all that can be matched, at a price that a formula gives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from markets.basics.horizon import Horizon
from markets.basics.rates import Rates
from markets.basics.schema import Fault, NonNegative, Whole
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING, SOLVER_TOL, levelled, without_dust
from markets.basics.units import ratio
from markets.kit.data.clearing import Clearing, Dispatch
from markets.kit.data.offer import Offer
from markets.kit.data.tariffs import Tariffs, own_peak_terms
from markets.kit.market import CommunityMarket
from markets.kit.settlement import billing


class PricingRule(CommunityMarket):
    """Members schedule themselves, and the long side shares the grid pro rata.

    Subclass it with `kind="name"` and write `price`.
    """

    takes_tariffs: ClassVar[bool] = True

    fee: NonNegative = 0.0
    """Paid to the manager per kWh, on each side of a community trade."""
    announcements: Annotated[Whole, Field(ge=0, le=100)] = 0
    """How often members schedule again, against the prices last announced."""

    def price(self, demand: Array, supply: Array, horizon: Horizon) -> Array:
        """The price of what is traded inside, from the summed net demand and supply in kWh."""
        raise NotImplementedError

    def plans_ahead(self, offers: Sequence[Offer], horizon: Horizon) -> Dispatch | None:
        shares = any(offer.shared for offer in offers)
        return self.own_schedules(offers, horizon, self.fee) if shares else None

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        clearing = self._priced(self.own_schedules(offers, horizon, self.fee))
        for _ in range(self.announcements):
            answers = self.alone.clear(self._announced(clearing), horizon).dispatch
            scheduled = Dispatch(horizon, offers, answers.schedules, answers.effort)
            clearing = self._priced(self.with_shared_serving(scheduled, self.fee))
        return clearing

    def _priced(self, dispatch: Dispatch) -> Clearing:
        """The formula sees what a kWh from a member may cost on the common tariff."""
        usual = replace(dispatch.horizon, buy=dispatch.tariffs.usual_bid)
        # A ratio of two rounding errors could give any price.
        totals = (side.sum(axis=0) for side in billing.sides(dispatch.surplus_kwh))
        demand, supply = (without_dust(kwh, dispatch.active_kwh) for kwh in totals)
        return billing.settle(dispatch, self.price(demand, supply, usual), fee=self.fee)

    def _announced(self, clearing: Clearing) -> list[Offer]:
        """The members, with what buyers paid and sellers got on average as their tariffs."""
        trades, dispatch = clearing.trades, clearing.dispatch
        traded, price = trades.community_import.sum(axis=0), clearing.prices["community"]
        bought = ratio(traded, traded + trades.grid_import.sum(axis=0))
        sold = ratio(traded, traded + trades.grid_export.sum(axis=0))
        tariffs, horizon, nothing = dispatch.tariffs, dispatch.horizon, 0 * dispatch.surplus_kwh
        buys = nothing + tariffs.buy + bought * (price + self.fee - tariffs.bid)
        sells = nothing + tariffs.sell + sold * (price - self.fee - tariffs.ask)
        # A solver's inexactness must not decide between equal prices.
        tolerance = SOLVER_TOL * horizon.price
        announced = []
        for offer, buy, sell in zip(dispatch.offers, buys, sells, strict=True):
            peak, monthly, when = own_peak_terms(offer.rates, horizon)
            peak /= 1.0 if monthly else horizon.share
            buy, sell = np.split(levelled(np.r_[buy, sell], tolerance), 2)
            rates = Rates(buy, sell, peak=peak, monthly=monthly, peak_when=when)
            announced.append(offer.replace(rates=rates, margins=None))
        return announced


class MidMarket(PricingRule, kind="mid_market"):
    """Trade inside is priced midway between the grid's two prices."""

    def price(self, demand: Array, supply: Array, horizon: Horizon) -> Array:
        return (horizon.buy + horizon.sell) / 2


class SupplyDemandRatio(PricingRule, kind="supply_demand_ratio"):
    """The price falls from the grid's buying price to its selling price as supply nears demand."""

    compensation: NonNegative = 0.0
    """What sellers get above the grid's price for trade inside, even in a surplus."""

    def objections(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        yield from super().objections(offers, horizon)
        room = Tariffs(offers, horizon).usual_bid - horizon.sell
        if (over := (room > 0) & (self.compensation > room + ROUNDING * horizon.price)).any():
            slot = int(over.argmax())
            yield (
                ("market", "compensation"),
                f"must not exceed buy less sell, which is {room[slot]:g} at {horizon.label(slot)}",
            )

    def price(self, demand: Array, supply: Array, horizon: Horizon) -> Array:
        share = np.minimum(ratio(supply, demand, 1.0), 1)
        buy, floor = horizon.buy, horizon.sell + self.compensation
        harmonic = ratio(floor * buy, (buy - floor) * share + floor, buy)
        # The formula has a pole where the floor is negative, so a straight line stands in there.
        return np.where((floor >= 0) & (buy > 0), harmonic, buy + share * (floor - buy))


class BillSharing(PricingRule, kind="bill_sharing"):
    """Energy inside is free, so buyers share the grid's bill and sellers its payments."""

    def price(self, demand: Array, supply: Array, horizon: Horizon) -> Array:
        return np.zeros(horizon.slots)
