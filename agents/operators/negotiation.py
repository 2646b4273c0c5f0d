"""A gate at which members and manager exchange only prices and quantities, round by round."""

import heapq
from collections.abc import Generator
from itertools import count
from typing import Any, cast

import numpy as np

from agents.community import Community
from agents.members.member import Member
from agents.operators.operator import CommunityManager, Gate, Procedure
from markets.basics.randomness import draws
from markets.basics.series import Array
from markets.designs.collective import Collective
from markets.designs.collective.coordinator import Admm, Coordinator
from markets.designs.collective.negotiator import Negotiator, Signal
from markets.kit.data.clearing import Clearing
from markets.kit.data.offer import Offer


class NegotiatingManager(CommunityManager):
    """A manager whose inbox holds enrolments and trade vectors, and never an offer."""

    def convene(self, gate: Gate) -> Coordinator:
        enrolments = [gate.inbox[name] for name in sorted(gate.inbox)]
        return cast(Collective, gate.market).coordinator(enrolments, gate.horizon)


class _Post:
    """Messages on their way. Each member's line has delays and losses of its own."""

    def __init__(self, settings: Admm, seed: int, names: list[str], gate: Gate) -> None:
        self._settings = settings
        faulty = settings.loss or settings.delay_seconds
        self._lines = [draws(seed, name, "post", gate.name, gate.day) for name in names if faulty]
        self._travelling: list[tuple[float, int, int, int, Any]] = []
        self._serial = count()

    def send(self, at: float, member: int, round_: int, message: Signal | Array) -> None:
        if self._lines:
            line = self._lines[member]
            at += line.exponential(self._settings.delay_seconds)
            if line.random() < self._settings.loss:
                return
        heapq.heappush(self._travelling, (at, next(self._serial), member, round_, message))

    def arrivals(self, until: float) -> Generator[tuple[float, int, int, Any], None, None]:
        while self._travelling and self._travelling[0][0] <= until:
            at, _, member, round_, message = heapq.heappop(self._travelling)
            yield at, member, round_, message


class Negotiation(Procedure):
    """Rounds take simulated time. At an intraday gate, which is an instant, they take none."""

    def __init__(self, model: Community) -> None:
        super().__init__(model)
        self._taking_part: dict[Gate, dict[str, tuple[Offer, Negotiator]]] = {}

    def appoint(self) -> NegotiatingManager:
        return NegotiatingManager(self.model)

    def send(self, gate: Gate, member: Member, offer: Offer) -> None:
        negotiator = Negotiator(offer, gate.horizon, gate.market)
        self.operator.receive(gate, member.name, negotiator.enrolment, "enrolment")
        if gate.is_open:
            self._taking_part.setdefault(gate, {})[member.name] = offer, negotiator

    def hold(self, gate: Gate) -> Generator[float, None, Clearing | None]:
        market, present = cast(Collective, gate.market), self._taking_part.pop(gate, {})
        if not present:
            return (yield from super().hold(gate))
        offers, negotiators = zip(*(present[name] for name in sorted(present)), strict=True)
        coordinator = self.operator.convene(gate)
        for negotiator in negotiators:
            negotiator.begin(market.fee, coordinator.relays, coordinator.units)
        post = _Post(market.admm, self.model.root_seed, sorted(present), gate)
        latest = np.zeros((2, len(offers)), dtype=int)
        seconds, instant = market.admm.round_seconds, gate.closes <= self.model.now
        while not coordinator.finished and (instant or self.model.now + seconds <= gate.closes):
            round_, start = coordinator.rounds + 1, coordinator.rounds * seconds
            for member in range(len(offers)):
                post.send(start, member, round_, coordinator.signal(member))
            for at, member, number, message in post.arrivals(start + seconds):
                answered = int(not isinstance(message, Signal))
                if number < latest[answered, member]:
                    continue  # A newer message has overtaken it.
                latest[answered, member] = number
                if answered:
                    coordinator.hear(member, message)
                else:
                    post.send(at, member, number, negotiators[member].answer(message))
            if not instant:
                yield seconds
            coordinator.update()
        ending = "agreed" if coordinator.converged else "not agreed"
        self.model.note(
            self.operator.name, "negotiation_ended", f"{ending} in {coordinator.rounds} rounds"
        )
        yield gate.closes - self.model.now
        self.operator.close(gate)
        return market.conclude(offers, gate.horizon, [n.commit() for n in negotiators], coordinator)
