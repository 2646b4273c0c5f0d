"""A gate at which the DSO clears its feeder, and microgrids bid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

from agents.gates.market import MarketGate
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.devices import Schedule
from markets.kit.data.clearing import Clearing
from markets.kit.data.offer import Offer
from markets.kit.protocols import ClearedOnFeeder, Follow


class BiddingGate(MarketGate):
    """Others offer their costs. Microgrids see those, work out their bids, and then send them."""

    def __init__(self, *terms: Any) -> None:
        super().__init__(*terms)
        self.bidders: dict[str, Follow] = {}
        """How each microgrid is told what was accepted."""

    @property
    def _feeder(self) -> ClearedOnFeeder:
        return cast(ClearedOnFeeder, self.market)

    def _tell_operator(self, offer: Offer) -> None:
        if not (self.is_open and offer.name in self.bidders):
            super()._tell_operator(offer)

    def while_open(self) -> Iterator[float]:
        if self.outside:
            outsiders = self.standalone.solve(self.outside, self.session.outlook).dispatch
            self.market = self._feeder.beside(outsiders)
        self._cut_to_today()
        if self.offers:
            yield (self.model.now + self.closes) / 2
            self._send_bids()
        else:
            for breach in self._feeder.without_members(self.horizon).breaches():
                self.note("limit_broken", f"nobody is inside; {breach}")
        yield self.closes

    def _send_bids(self) -> None:
        self._book = self._feeder.prepare(self.offers, self.horizon)
        true_costs = [offer for offer in self.offers if offer.name in self.bidders]
        for bid in self._book.bids or true_costs:  # A price-taker bids those.
            self.operator.receive(self, bid.name, bid, "bid")

    def _clear(self) -> Clearing:
        def tell(offer: Offer, accepted: Array, horizon: Horizon) -> list[Schedule]:
            return self.bidders[offer.name](offer, accepted, horizon)

        return self._feeder.clear_book(self._book, self.horizon, tell)

    def _clear_outside(self) -> Clearing:
        alone = super()._clear_outside()
        if self.offers:
            return alone
        return replace(alone, loss_cost=self._feeder.outsiders_loss_cost(self.horizon))
