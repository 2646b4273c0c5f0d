"""Whom a market takes, which is settled before any solve."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self, final

from markets.basics.errors import OfferError
from markets.basics.horizon import Horizon
from markets.basics.schema import Fault, Registered
from markets.devices import Device
from markets.kit.data.member_keys import MemberKeys
from markets.kit.data.offer import Offer
from markets.kit.data.tariffs import Tariffs

_MEMBERS_OWN_KEYS = "behaviour", "forecast", "absorb_errors", "tariff", "count", "table"


class Admission(Registered):
    """The part of a market that a scenario is checked against when it is loaded."""

    kinds: ClassVar[dict[str, Any]] = {}
    takes_tariffs: ClassVar[bool] = False
    """Whether it takes members' own prices and peaks, and charges on trade inside."""
    Member: ClassVar[type[MemberKeys]] = MemberKeys
    """The keys that this design lets members carry."""
    member_keys: ClassVar[tuple[str, ...]] = ()
    """The names of those keys, and of any other design's that it reads."""

    @classmethod
    def __pydantic_init_subclass__(cls, **settings: Any) -> None:
        super().__pydantic_init_subclass__(**settings)
        if not issubclass(cls.Member, MemberKeys):
            raise TypeError(f"{cls.__name__}.Member must be a subclass of markets.MemberKeys")
        for key in cls.Member.model_fields:
            if key in Offer.model_fields or hasattr(Offer, key) or key in _MEMBERS_OWN_KEYS:
                raise TypeError(
                    f'{cls.__name__}.Member: every member has "{key}". Use another name.'
                )
        cls.member_keys = tuple(dict.fromkeys([*cls.member_keys, *cls.Member.model_fields]))

    @classmethod
    def takes(cls, device: Device) -> bool:
        """Whether it can clear such a device. By default, it must be convex."""
        return device.convex

    def objections(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        """Yield why this market cannot clear these members over the run, before any solve.

        Each fault is a place, such as `("market", "fee")` or `("members", 0, "devices", 1)`, and a
        cause in words.
        """
        for member, offer in enumerate(offers):
            for number, device in enumerate(offer.devices):
                if not self.takes(device):
                    others = [name for name, kind in self.kinds.items() if kind.takes(device)]
                    yield (
                        ("members", member, "devices", number),
                        f"the {self.kind} market cannot take a {device.kind}. "
                        f"These can: {', '.join(sorted(others))}.",
                    )

    @final
    def refusals(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        """The design's own objections, and those to tariffs that it does not take."""
        yield from self.objections(offers, horizon)
        if not self.takes_tariffs:
            yield from self._objections_to_tariffs(offers, horizon)

    def _objections_to_tariffs(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        tariffs = Tariffs(offers, horizon)
        others = ", ".join(sorted(name for name, kind in self.kinds.items() if kind.takes_tariffs))
        cause = f"the {self.kind} market has one tariff for all, and cannot take %s. These can: "
        if tariffs.common.own_meter:
            yield ("tariff", "peak_meter"), cause % "a peak on each meter" + f"{others}."
        elif tariffs.differs(tariffs.common):
            yield ("tariff", "charges"), cause % "charges on trade inside" + f"{others}."
        else:
            for member, offer in enumerate(offers):
                if offer.rates and tariffs.differs(offer.rates):
                    yield ("members", member, "tariff"), cause % "other prices" + f"{others}."

    def caveats(self, horizon: Horizon) -> Iterator[str]:
        """Yield notes for the user, on what this market does not plan for in a run."""
        yield from ()

    def memory_faults(self, offers: Sequence[Offer], run: Horizon, room: float) -> Iterator[Fault]:
        """Yield why a day of these members would not fit into `room` bytes, if that is known."""
        yield from ()

    def prepared(self, offers: Sequence[Offer], horizon: Horizon) -> Self:
        """This market with the defaults that depend on the members and the tariff."""
        return self

    def on_network(self, network: Any) -> Self:
        """This market in a scenario with that `network` section."""
        return self

    @property
    def grid(self) -> Any:
        """The buses and branches on which it clears, if it knows any."""
        return None

    def equip(self, offer: Offer) -> Offer:
        """The member with whatever this market's options add to its devices."""
        return offer

    def _admitted(self, offers: Sequence[Offer], horizon: Horizon) -> list[Offer]:
        """A script's offers as a gate would get them: complete, checked and in order."""
        complete = [offer.replace(**self.Member.defaults() | vars(offer)) for offer in offers]
        bound = sorted((self.equip(offer).on(horizon) for offer in complete), key=lambda o: o.name)
        names = [offer.name for offer in bound]
        faults = [f'two offers are named "{n}"' for n, count in Counter(names).items() if count > 1]
        faults += [
            f'member "{offer.name}", {key}: this key is required'
            for offer in bound
            for key in self.Member.model_fields
            if key not in vars(offer)
        ]
        for place, cause in () if faults else self.refusals(bound, horizon):
            about = f'member "{names[int(place[1])]}"' if place[0] == "members" else place[-1]
            faults.append(f"{about}: {cause}")
        if faults or not offers:
            raise OfferError("\n".join(faults) or "there are no offers")
        return bound
