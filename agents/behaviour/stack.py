"""One member's behaviours, with what they remember and see."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import product
from typing import Any

from agents.behaviour.behaviours import Behaviour
from agents.behaviour.contacts import Circle, Contact
from agents.behaviour.situation import Choice, PastDay, Situation
from markets.basics.errors import OfferError
from markets.basics.horizon import Horizon
from markets.basics.schema import alike
from markets.kit.data.offer import Offer


def _same_type(one: Behaviour, other: Behaviour) -> bool:
    return type(one) is type(other)


def _predecessors(behaviours: Sequence[Behaviour], before: Sequence[Behaviour]) -> dict[int, int]:
    """The earlier place of each behaviour that stays: an equal one's, or else one's of its type."""
    places: dict[int, int] = {}
    for matches in (alike, _same_type):
        for new, old in product(range(len(behaviours)), range(len(before))):
            is_free = new not in places and old not in places.values()
            if is_free and matches(behaviours[new], before[old]):
                places[new] = old
    return places


class BehaviourStack:
    """Asks each behaviour in turn."""

    def __init__(self, member: str, seed: int) -> None:
        self._member, self._seed = member, seed
        self.behaviours: Sequence[Behaviour] = ()
        self.memories: list[dict[str, Any]] = []
        self.past: tuple[PastDay, ...] = ()
        self.circle = Circle()
        self.shown: Contact | None = None
        self.last_choice: Choice | None = None
        """For the last settled day."""
        self.lessons: list[tuple[str, str, float]] = []
        """What its behaviours noted of that day: each one's type, a key and a value."""
        self._to_learn: tuple[int, Horizon] | None = None

    def take_on(self, behaviours: Sequence[Behaviour], attributes: Mapping[str, Any]) -> None:
        """Behaviours that stay keep their memories, wherever they now stand in the list."""
        memories: list[dict[str, Any]] = [{} for _ in behaviours]
        for new, old in _predecessors(behaviours, self.behaviours).items():
            memories[new] = behaviours[new].carry_over(self.memories[old], self.behaviours[old])
        self.memories = memories
        self.behaviours, self._attributes = behaviours, attributes
        self.days_recalled = max([each.days_recalled for each in behaviours], default=0)
        self.past = self.past[-self.days_recalled :] if self.days_recalled else ()
        self.sees_contacts = any(each.sees_contacts for each in behaviours)

    def situations(self, day: int, horizon: Horizon) -> Iterator[tuple[Behaviour, Situation]]:
        seen = self._seed, self._attributes, self.past, self.circle, self.shown
        for behaviour, memory in zip(self.behaviours, self.memories, strict=True):
            yield behaviour, Situation(self._member, day, horizon, memory, *seen)

    def declare(self, believed: Offer, day: int, horizon: Horizon) -> Offer:
        declared = believed
        for behaviour, situation in self.situations(day, horizon):
            declared = behaviour.declare(declared, situation)
            kinds = [[type(device) for device in offer.devices] for offer in (declared, believed)]
            if declared.name != self._member or kinds[0] != kinds[1]:
                raise OfferError(
                    f'member "{self._member}": a behaviour must keep its name and its devices'
                )
        return declared

    def wants_to_belong(self, belongs: bool, day: int, horizon: Horizon) -> bool:
        """One behaviour is enough to leave, and one to join."""
        situations = self.situations(day, horizon)
        if belongs:
            return all(behaviour.stays(situation) for behaviour, situation in situations)
        return any(behaviour.joins(situation) for behaviour, situation in situations)

    def recall(self, settled: PastDay) -> None:
        self.past = (*self.past, settled)[-self.days_recalled :]

    def close_day(self, day: int, horizon: Horizon, choice: Choice) -> None:
        self.last_choice, self.lessons, self._to_learn = choice, [], (day, horizon)

    def learn(self, gain: float) -> None:
        """Let each behaviour see the gain of the day that was closed, once."""
        closed, self._to_learn = self._to_learn, None
        for behaviour, situation in self.situations(*closed) if closed else ():
            notes = behaviour.learn(gain, situation) or {}
            self.lessons += [(behaviour.kind, key, float(value)) for key, value in notes.items()]

    def snapshot(self) -> dict[str, Any]:
        return {
            "memories": deepcopy(self.memories) if self.memories else [],
            "past": [settled.stored for settled in self.past],
            "last_choice": self.last_choice,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.memories = deepcopy(snapshot["memories"])
        self.past = tuple(map(PastDay.restored, snapshot["past"]))
        self.last_choice = snapshot["last_choice"] and Choice(*snapshot["last_choice"])
