"""What members show each other, held once for all who see the same members."""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from markets.basics.tolerances import SOLVER_TOL


class Contact(NamedTuple):
    """What a member shows to those who know it."""

    name: str
    """The member's name."""
    gain: float | None
    """Its gain on the last settled day, or None before the first."""
    belongs: bool
    """Whether it was in the community on that day."""
    markup: float
    """The share by which it raised its costs on that day."""
    withheld: float
    """The share of its capacity that it kept back."""
    devices: tuple[str, ...]
    """The types of the devices that it has."""
    installed: tuple[str, ...]
    """The types of those that it got during the run."""
    sells: bool
    """Whether any of them produces or stores."""


Measure = Callable[..., float | None]
"""A figure of a contact, or None for one that does not count."""


def _matching_gain(contact: Contact) -> float:
    """The least gain that is as good as this contact's, within a solver's tolerance."""
    gain = contact.gain or 0.0
    return gain - SOLVER_TOL * abs(gain)


class Group:
    """Contacts in the order of their names. Each statistic of them is worked out once."""

    def __init__(self, contacts: Iterable[Contact] = ()) -> None:
        self.contacts = tuple(contacts)
        self._totals: dict[Hashable, tuple[Fraction, int]] = {}

    def total(self, measure: Measure, *arguments: Hashable) -> tuple[Fraction, int]:
        """The sum and the count. The sum is exact, so that one member can be taken out of it."""
        if (key := (measure, arguments)) not in self._totals:
            values = (measure(contact, *arguments) for contact in self.contacts)
            counted = [Fraction(value) for value in values if value is not None]
            self._totals[key] = sum(counted, Fraction()), len(counted)
        return self._totals[key]

    @cached_property
    def _ladder(self) -> tuple[list[float], list[Contact]]:
        """For each seller inside who gained more than all before it: the gain that matches its
        own, and the seller at which a search that has taken it ends."""
        leaders: list[Contact] = []
        for contact in self.contacts:
            leads = not leaders or (contact.gain or 0.0) > (leaders[-1].gain or 0.0)
            if leads and contact.sells and contact.belongs:
                leaders.append(contact)
        matching, ends = list(map(_matching_gain, leaders)), list(leaders)
        for rung in reversed(range(len(leaders))):
            better = bisect_right(matching, leaders[rung].gain or 0.0)
            if better < len(leaders):
                ends[rung] = ends[better]
        return matching, ends

    def best_seller(self, above: float) -> Contact | None:
        """The last seller inside that a search in order takes, if it takes each who gained more
        than the best so far, beyond the tolerance. It starts from the gain `above`."""
        matching, ends = self._ladder
        first = bisect_right(matching, above)
        return ends[first] if first < len(ends) else None


class Circle(NamedTuple):
    """The contacts of one member: a group, without that member."""

    group: Group = Group()
    own_place: int | None = None
    """Where the member itself stands in the group, if it is in it."""

    @property
    def _own(self) -> Contact | None:
        return None if self.own_place is None else self.group.contacts[self.own_place]

    def listed(self) -> tuple[Contact, ...]:
        contacts, place = self.group.contacts, self.own_place
        return contacts if place is None else contacts[:place] + contacts[place + 1 :]

    def mean(self, measure: Measure, *arguments: Hashable) -> float:
        """Of `measure(contact, *arguments)` over the contacts that count, or 0 if none does."""
        total, count = self.group.total(measure, *arguments)
        if self._own and (own := measure(self._own, *arguments)) is not None:
            total, count = total - Fraction(own), count - 1
        return float(total) / count if count else 0.0

    def best_seller(self, above: float) -> Contact | None:
        """The seller inside who gained most, if that is more than `above`."""
        could_take_itself = self._own and _matching_gain(self._own) > above
        return (Group(self.listed()) if could_take_itself else self.group).best_seller(above)
