"""A gate at which members and manager exchange only prices and quantities, round by round."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple, cast

from agents.gates.market import MarketGate
from markets.basics.randomness import draws
from markets.kit.data.clearing import Clearing
from markets.kit.data.offer import Offer
from markets.kit.protocols import Negotiated


class _Message(NamedTuple):
    member: int
    round: int
    to_manager: bool
    content: Any


class _Post:
    """Messages on their way. Each member's line has delays and losses of its own."""

    def __init__(self, settings: Any, gate: MarketGate) -> None:
        self._settings = settings
        seed, purpose = gate.model.root_seed, ("post", gate.name, gate.session.day)
        faulty = settings.loss or settings.delay_seconds
        self._lines = [draws(seed, offer.name, *purpose) for offer in gate.offers if faulty]
        self._travelling: list[tuple[float, int, _Message]] = []
        self._latest_round: dict[tuple[int, bool], int] = {}
        self._serial = count()

    def send(self, at: float, message: _Message) -> None:
        if self._lines:
            line = self._lines[message.member]
            at += line.exponential(self._settings.delay_seconds)
            if line.random() < self._settings.loss:
                return
        heapq.heappush(self._travelling, (at, next(self._serial), message))

    def arrivals(self, until: float) -> Iterator[tuple[float, _Message]]:
        """Without those that a newer message has overtaken."""
        while self._travelling and self._travelling[0][0] <= until:
            at, _, message = heapq.heappop(self._travelling)
            way = message.member, message.to_manager
            if message.round >= self._latest_round.get(way, 0):
                self._latest_round[way] = message.round
                yield at, message


class NegotiationGate(MarketGate):
    """Rounds take simulated time. At an intraday gate, which is an instant, they take none.

    Each offer stays with its member's negotiator. The manager hears enrolments and trades only.
    """

    @property
    def _rules(self) -> Negotiated:
        return cast(Negotiated, self.market)

    def _tell_operator(self, offer: Offer) -> None:
        if not self.is_open:
            self.operator.receive(self, offer.name, None, "enrolment")

    def while_open(self) -> Iterator[float]:
        self._cut_to_today()
        if self.offers:
            self._enrol()
            yield from self._rounds()
        yield self.closes

    def _enrol(self) -> None:
        self._negotiators = [self._rules.negotiator(offer, self.horizon) for offer in self.offers]
        for offer, negotiator in zip(self.offers, self._negotiators, strict=True):
            self.operator.receive(self, offer.name, negotiator.enrolment, "enrolment")
        self._coordinator = self._rules.coordinator(list(self.inbox.values()), self.horizon)
        for negotiator in self._negotiators:
            negotiator.begin(self._coordinator.terms)

    def _rounds(self) -> Iterator[float]:
        coordinator, model, post = self._coordinator, self.model, _Post(self._rules.admm, self)
        seconds, instant = self._rules.admm.round_seconds, self.closes <= model.now
        while not coordinator.finished and (instant or model.now + seconds <= self.closes):
            self._exchange(post, coordinator.rounds * seconds, seconds)
            if not instant:
                yield model.now + seconds
            coordinator.update()
        ending = "agreed" if coordinator.converged else "not agreed"
        self.note("negotiation_ended", f"{ending} in {coordinator.rounds} rounds")

    def _exchange(self, post: _Post, start: float, seconds: float) -> None:
        """One round: the manager's signals go out, and it hears the answers that arrive in time."""
        coordinator = self._coordinator
        for member in range(len(self.offers)):
            signal = coordinator.signal(member)
            post.send(start, _Message(member, coordinator.rounds, False, signal))
        for at, message in post.arrivals(start + seconds):
            if message.to_manager:
                coordinator.hear(message.member, message.content)
            else:
                answer = self._negotiators[message.member].answer(message.content)
                post.send(at, message._replace(to_manager=True, content=answer))

    def _clear(self) -> Clearing:
        commitments = [negotiator.commit() for negotiator in self._negotiators]
        return self._rules.conclude(self.offers, self.horizon, commitments, self._coordinator)
