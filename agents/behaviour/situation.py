"""What a behaviour knows: its member's own past, and what that member's contacts show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from agents.behaviour.contacts import Circle, Contact, Group
from markets.basics.horizon import Horizon
from markets.basics.randomness import draws
from markets.basics.series import Array


class Choice(NamedTuple):
    """What a member chose for a day."""

    belongs: bool = True
    markup: float = 0.0
    withheld: float = 0.0


@dataclass(frozen=True, eq=False)
class PastDay:
    """A settled day, as one member saw it. Arrays have a value for each slot."""

    day: int
    """Counted from 0."""
    cost: float
    """What the member paid."""
    standalone_cost: float
    """What its twin paid."""
    gain: float
    """The difference."""
    choice: Choice
    """Its `belongs`, `markup` and `withheld`."""
    clock: Array
    """When each slot starts, in minutes after midnight."""
    net_kw: Array
    """Its meter, in kW. An export is positive."""
    price: Array
    """The day-ahead price per kWh at which its trade was valued."""
    buy: Array
    """What its tariff asks per kWh, with charges and VAT."""
    sell: Array
    """What the grid pays it per kWh."""
    mixed_buy: Array
    """What a further kWh would have cost it: partly at `price`, as far as others had a surplus."""
    mixed_sell: Array
    """What a further kWh would have earned it, likewise."""

    def at_clock(self, values: Array, clock: Array) -> Array:
        """Values of this day's slots at other clock times, such as tomorrow's."""
        order = np.argsort(self.clock, kind="stable")
        latest = np.searchsorted(self.clock[order], clock, side="right") - 1
        return values[order[np.maximum(latest, 0)]]

    @cached_property
    def stored(self) -> dict[str, Any]:
        """As a checkpoint holds it."""
        fields = {key: getattr(self, key) for key in self.__dataclass_fields__}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        fields: dict[str, Any] = {
            key: np.array(value) if isinstance(value, list) else value
            for key, value in stored.items()
        }
        fields["choice"] = Choice(*stored["choice"])
        return cls(**fields)


class _ListedOnDemand:
    """A field that takes a circle, and lists it only for a behaviour that reads it.

    Where all see all, a list for each member would grow with the square of their number.
    """

    def __set__(self, situation: "Situation", contacts: Circle | Sequence[Contact]) -> None:
        circle = contacts if isinstance(contacts, Circle) else Circle(Group(contacts))
        vars(situation)["_circle"] = circle

    def __get__(self, situation: "Situation | None", owner: type) -> tuple[Contact, ...]:
        return situation._listed if situation else ()


@dataclass(frozen=True)
class Situation:
    """What a behaviour knows."""

    member: str
    """The member's name."""
    day: int
    """The delivery day, counted from 0. Tomorrow's offer is made before today's gain is known."""
    horizon: Horizon
    """That day's slots and prices. For an offer, they include the look-ahead."""
    memory: dict[str, Any]
    """Its own to keep between days. Only what JSON can hold survives a checkpoint."""
    seed: int
    """The run's seed."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """The member's own."""
    past: tuple[PastDay, ...] = ()
    """Its latest settled days, with the newest last."""
    contacts: _ListedOnDemand = _ListedOnDemand()
    """A `Contact` for each member whom it sees, in the order of their names."""
    own: Contact | None = None
    """What it shows to them."""

    @property
    def circle(self) -> Circle:
        """The same contacts, for statistics whose cost does not grow with their number."""
        return vars(self)["_circle"]

    @cached_property
    def _listed(self) -> tuple[Contact, ...]:
        return self.circle.listed()

    def random(self, purpose: str) -> np.random.Generator:
        """Draws that are the same whenever this member asks for this purpose on this day."""
        return draws(self.seed, self.member, purpose, self.day)
