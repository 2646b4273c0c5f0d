"""The gate of the `distribution` market, at which microgrids bid."""

from collections.abc import Generator
from dataclasses import replace
from typing import cast

from agents.community import Community
from agents.members.member import Member
from agents.operators.dso import DSO
from agents.operators.operator import Gate, Operator, Procedure
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.designs.distribution.bids import Bid
from markets.designs.distribution.market import Book, Distribution
from markets.devices import Schedule
from markets.kit.data.clearing import Clearing
from markets.kit.data.offer import Offer


class Microgrid(Member):
    """A member that bids for its exchange as a whole, and dispatches its devices itself."""

    def dispatch(self, offer: Offer, accepted: Array, horizon: Horizon) -> list[Schedule]:
        self.model.note(
            self.name, "bid_accepted", f"{accepted.sum() * horizon.hours:.1f} kWh net export"
        )
        return cast(Distribution, self.model.market).follow(offer, accepted, horizon)


class Bidding(Procedure):
    """Others offer their costs. Microgrids see those, work out their bids, and then send them."""

    def __init__(self, model: Community) -> None:
        super().__init__(model)
        self._microgrids: dict[str, Microgrid] = {}
        self._waiting: dict[Gate, list[Offer]] = {}

    def appoint(self) -> Operator:
        return DSO(self.model)

    def send(self, gate: Gate, member: Member, offer: Offer) -> None:
        if isinstance(member, Microgrid) and gate.is_open:
            self._microgrids[member.name] = member
            self._waiting.setdefault(gate, []).append(offer)
        else:
            super().send(gate, member, offer)

    def hold(self, gate: Gate) -> Generator[float, None, Clearing | None]:
        own = self._waiting.pop(gate, [])
        offers = sorted([*gate.inbox.values(), *own], key=lambda offer: offer.name)
        market = cast(Distribution, gate.market)
        if not offers:
            for breach in market.without_members(gate.horizon).breaches():
                self.model.note(self.operator.name, "limit_broken", f"nobody is inside; {breach}")
            return (yield from super().hold(gate))
        yield (gate.closes - self.model.now) / 2
        book = market.prepare(offers, gate.horizon)
        for sent in book.bids or own:  # A price-taker's bid is its true costs.
            self.operator.receive(gate, sent.name, sent, "bid")
        yield gate.closes - self.model.now
        self.operator.close(gate)
        return self._clear(gate, book)

    def _clear(self, gate: Gate, book: Book) -> Clearing:
        """Clear the bids that arrived, and tell each microgrid what was accepted."""

        def tell(offer: Offer, accepted: Array, horizon: Horizon) -> list[Schedule]:
            return self._microgrids[offer.name].dispatch(offer, accepted, horizon)

        received = [sent for _, sent in sorted(gate.inbox.items()) if isinstance(sent, Bid)]
        return cast(Distribution, gate.market).clear_book(
            replace(book, bids=received), gate.horizon, tell
        )
