"""Members who look at their contacts: they imitate, adopt and join."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, SkipValidation

from agents.behaviour.behaviours import (
    MARKUPS,
    Behaviour,
    Leaving,
    Rise,
    Unobservant,
    marked_up,
    reaches,
)
from agents.behaviour.contacts import Contact
from agents.behaviour.price_response import at_prices, saving_with
from agents.behaviour.situation import Situation
from markets.basics.horizon import DAYS_A_YEAR
from markets.basics.rates import Rates
from markets.basics.schema import (
    Fault,
    NonNegative,
    Number,
    Positive,
    Share,
    Whole,
    alike,
    internal,
)
from markets.basics.tolerances import SOLVER_TOL
from markets.devices.base.device import AnyDevice
from markets.kit.data.offer import Offer


class Imitating(Unobservant, kind="imitating"):
    """It copies the mark-up of the seller among its contacts that gained most, unless its own did
    as well."""

    sees_contacts: ClassVar[bool] = True

    markup: Rise | None = None
    """The one that it starts with. The default is drawn from `markups`."""
    mutation: Share = 0.05
    """The chance that it tries another on a day."""
    markups: Annotated[tuple[Rise, ...], Field(min_length=1)] = MARKUPS
    """The mark-ups that it may try."""

    def _drawn(self, situation: Situation) -> float:
        return self.markups[situation.random("mutant").integers(len(self.markups))]

    def declare(self, offer: Offer, situation: Situation) -> Offer:
        memory = situation.memory
        if "markup" not in memory:
            memory["markup"] = self._drawn(situation) if self.markup is None else self.markup
        chosen = memory.setdefault("chosen", {})
        if (day := str(situation.day)) not in chosen:
            mutates = situation.random("mutation").random() < self.mutation
            chosen[day] = self._drawn(situation) if mutates else memory["markup"]
        return marked_up(offer, chosen[day])

    def learn(self, gain: float, situation: Situation) -> dict[str, float]:
        """It remembers what its usual mark-up gained, so that it can return from a poor trial."""
        memory = situation.memory
        played = memory.get("chosen", {}).pop(str(situation.day), None)
        if played is None:
            return {}
        if played == memory["markup"]:
            memory["gain"] = gain
        if "gain" not in memory or not reaches(memory["gain"], gain):
            memory["gain"], memory["markup"] = gain, played
        if best := situation.circle.best_seller(above=memory["gain"]):
            memory["gain"], memory["markup"] = best.gain or 0.0, best.markup
        return {"markup": played}


def _has_adopted(contact: Contact, kind: str, more_than: int) -> bool:
    return kind in contact.installed or contact.devices.count(kind) > more_than


class Adopting(Unobservant, kind="adopting"):
    """Each day it may install a device, the more likely the more of its contacts have one. This is
    Bass's model of diffusion."""

    sees_contacts: ClassVar[bool] = True

    device: AnyDevice
    """The device, as under a member's `devices`."""
    innovation: Share = 0.001
    """The daily chance if no contact has adopted."""
    imitation: NonNegative = 0.01
    """What is added to that if all have."""
    max_payback_years: Positive | None = None
    """It adopts only if the device would have paid back its `investment` that fast, judged from
    its own meter so far."""

    price: SkipValidation[float] = internal(0.0)
    rates: SkipValidation[Rates | None] = internal()

    def faults(self) -> Iterator[Fault]:
        if self.max_payback_years and not self.device.investment:
            yield ("max_payback_years",), "this needs an investment on the device"

    @property
    def days_recalled(self) -> int:  # type: ignore[override]
        return int(bool(self.max_payback_years))

    def carry_over(self, memory: dict[str, Any], before: Self) -> dict[str, Any]:
        """What another device would have saved says nothing of this one."""
        if alike(*(each.device.replace(investment=None) for each in (self, before))):
            return memory
        return {key: value for key, value in memory.items() if key not in ("saved", "days")}

    def _share_of_adopters(self, situation: Situation) -> float:
        """Whoever has more of that type than this member counts too."""
        kind, own = self.device.kind, situation.own
        mine = own.devices.count(kind) if own else 0
        return situation.circle.mean(_has_adopted, kind, mine)

    def _yearly_saving(self, situation: Situation) -> float:
        memory = situation.memory
        return DAYS_A_YEAR * memory["saved"] / memory["days"] if "days" in memory else 0.0

    def installs(self, situation: Situation) -> bool:
        """Whether it owns the device from this day on."""
        if self.max_payback_years:
            repaid = self._yearly_saving(situation) * self.max_payback_years
            if repaid <= SOLVER_TOL * self.price or not reaches(repaid, self.price):
                return False
        share = self._share_of_adopters(situation)
        draw = situation.random(f"adopting {self.device.name}").random()
        return draw < self.innovation + self.imitation * share

    def learn(self, gain: float, situation: Situation) -> dict[str, float]:
        memory = situation.memory
        if not self.max_payback_years or memory.get("adopted"):
            return {}
        today = situation.past[-1]
        day = at_prices(situation.horizon, today.mixed_buy, today.mixed_sell, self.rates)
        saving = saving_with(self.device, today.net_kw, day)
        memory["saved"] = memory.get("saved", 0.0) + saving
        memory["days"] = memory.get("days", 0.0) + day.length_in_days
        return {f"{self.device.name}_yearly_saving": self._yearly_saving(situation)}


def _gain_inside(contact: Contact) -> float | None:
    return (contact.gain or 0.0) if contact.belongs else None


class Joining(Unobservant, kind="joining"):
    """From outside, it joins once its contacts inside have gained enough for some days. With
    `leaving`, it comes back."""

    sees_contacts: ClassVar[bool] = True

    threshold: Number = 0.0
    """Their mean gain a day must be more than this."""
    days: Annotated[Whole, Field(ge=1)] = 7
    """The number of days outside over which it takes the mean."""
    probability: Share = 1.0
    """The daily chance that it then acts."""
    outside: bool | None = None
    """Whether it starts outside. By default it does, unless it also has `leaving`."""

    def learn(self, gain: float, situation: Situation) -> dict[str, float]:
        seen = [*situation.memory.get("seen", []), situation.circle.mean(_gain_inside)]
        was_inside = situation.own and situation.own.belongs
        situation.memory["seen"] = [] if was_inside else seen[-self.days :]
        return {}

    def joins(self, situation: Situation) -> bool:
        seen = situation.memory.get("seen", [])[-self.days :]
        if len(seen) < self.days or reaches(self.threshold, fmean(seen)):
            return False
        return situation.random("joining").random() < self.probability


def starts_outside(behaviours: Sequence[Behaviour]) -> bool:
    leaves = any(isinstance(behaviour, Leaving) for behaviour in behaviours)
    joiners = [behaviour for behaviour in behaviours if isinstance(behaviour, Joining)]
    return any(not leaves if each.outside is None else each.outside for each in joiners)
