"""Each slot's exports are shared among the importers by keys. It uses the public kit alone."""

from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, cast

import numpy as np
from pydantic import Field, SkipValidation

from markets.basics.tolerances import ROUNDING, SOLVER_TOL
from markets.designs.sharing_keys import keys, serving
from markets.devices import Device
from markets.kit import (
    Array,
    Clearing,
    CommunityMarket,
    Dispatch,
    Fault,
    Horizon,
    MemberKeys,
    NonNegative,
    NonNegativeSeries,
    Offer,
    Series,
    Whole,
    settle,
)


class _Holders(NamedTuple):
    """What all members of a run have, whether or not they are inside."""

    keyed: bool
    """Whether any has a key of its own."""
    consuming: frozenset[tuple[str, int]]
    """The devices that consume anything, by member and number."""


def _consumes(device: Device, run: Horizon) -> bool:
    return (device.role == "consumes" or device.kind == "ev") and device.on(run).size_kw > 0


class SharingKeys(CommunityMarket, kind="sharing_keys"):
    """Members schedule themselves, and what their meters export is shared by keys."""

    takes_tariffs: ClassVar[bool] = True

    class Member(MemberKeys):
        key: NonNegativeSeries | None = None
        """Its share under `static` keys, or its rank under `priority`."""

    keys: Literal["pro_rata", "static", "priority"] = "pro_rata"
    """By net import; `key` times the exports, up to the net import; or the highest `key` first."""
    rounds: Annotated[Whole, Field(ge=1, le=1000)] = 1
    """For static keys. Each further round shares what is left among those who still import."""
    price: Series | None = None
    """Per kWh shared. The default is midway between the scenario's `buy` and `sell`."""
    fee: NonNegative = 0.0
    """Paid to the manager per kWh, on each side."""
    unused: Literal["exporters", "key_holders"] = "exporters"
    """Who sells to the grid what the holder of a static key cannot use."""

    holders: SkipValidation[_Holders | None] = Field(default=None, exclude=True, repr=False)

    def faults(self) -> Iterator[Fault]:
        if self.rounds > 1 and self.keys != "static":
            yield ("rounds",), "only static keys have rounds"
        if self.unused == "key_holders" and self.keys != "static":
            yield ("unused",), "only static keys leave a share unused"
        elif self.unused == "key_holders" and self.rounds > 1:
            yield ("rounds",), "with unused: key_holders, nothing is left for a second round"

    def prepared(self, offers: Sequence[Offer], horizon: Horizon) -> Self:
        consuming = frozenset(
            (offer.name, number)
            for offer in offers
            for number, device in enumerate(offer.devices)
            if _consumes(device, horizon)
        )
        holders = _Holders(any(offer.key is not None for offer in offers), consuming)
        return self if holders == self.holders else self.replace(holders=holders)

    def objections(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        yield from super().objections(offers, horizon)
        keyed = [member for member, offer in enumerate(offers) if offer.key is not None]
        if self.keys == "priority" and not keyed:
            yield ("market", "keys"), "priority needs members with a key"
        if self.keys == "static" and keyed:
            held = np.array([horizon.take(offers[m].key) * offers[m].may_be_inside for m in keyed])
            slot = int(held.sum(axis=0).argmax())
            if (total := held[:, slot].sum()) > 1 + ROUNDING:
                holders = np.flatnonzero(held[:, slot])
                yield (
                    ("members", keyed[holders[-1]], "key"),
                    f"the static keys of {len(holders)} members add up to {total:.10g} at "
                    f"{horizon.label(slot)}, which is more than 1",
                )

    def _keys(self, offers: Sequence[Offer], horizon: Horizon) -> Array:
        """If nobody has any, they are equal among the members that own a device that consumes."""
        keyed, consuming = cast(_Holders, self.holders or self.prepared(offers, horizon).holders)
        nothing = np.zeros(horizon.slots)
        if keyed:
            return np.array([nothing if offer.key is None else offer.key for offer in offers])
        loaded = [
            any(
                (offer.name, number) in consuming and device.owned_from <= horizon.first
                for number, device in enumerate(offer.devices)
            )
            for offer in offers
        ]
        return keys.parts(np.array(loaded)[:, None] + nothing)

    def plans_ahead(self, offers: Sequence[Offer], horizon: Horizon) -> Dispatch | None:
        return self._schedules(offers, horizon) if any(offer.shared for offer in offers) else None

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        return self.on_meters(self._schedules(offers, horizon))

    def _schedules(self, offers: Sequence[Offer], horizon: Horizon) -> Dispatch:
        """Members' own. Shared members serve them, and get no more than their keys give."""
        if self.keys != "static" or not any(offer.shared and offer.flexible for offer in offers):
            return self.own_schedules(offers, horizon, self.fee)
        alone, own_keys = self.alone.clear(offers, horizon).dispatch, self._keys(offers, horizon)

        whole = self.unused == "key_holders"
        parameters = serving.parameters_of_whole_shares if whole else serving.parameters

        def serving_with(keys: Array) -> Dispatch:
            return self.optimise_shared(alone, serving.define, parameters(alone, keys, self.fee))

        if self.rounds == 1:
            return serving_with(own_keys)
        # What so many rounds give lies between one round and all that holders can use.
        plans = serving_with(own_keys), serving_with(1.0 * (own_keys > 0)), alone
        costs = np.array([self.on_meters(plan).objective for plan in plans])
        return plans[int(np.argmax(costs <= costs.min() + SOLVER_TOL * alone.units.money))]

    def both_ways(self, offers: Sequence[Offer]) -> Array:
        return np.full(len(offers), self.unused == "key_holders")

    def _within_imports(self, imports: Array, supply: Array, own_keys: Array) -> Array:
        if self.keys == "static":
            return keys.static(imports, supply, own_keys, self.rounds)
        return keys.by_priority(imports, supply, own_keys * (self.keys == "priority"))

    def on_meters(self, dispatch: Dispatch) -> Clearing:
        """At a later gate, the keys apply to what the earlier ones have left."""
        horizon, surplus = dispatch.horizon, dispatch.surplus_kwh
        imports, exports = np.maximum(-surplus, 0), np.maximum(surplus, 0)
        own_keys = self._keys(dispatch.offers, horizon)
        if self.unused == "key_holders":
            bought, sold = keys.whole_shares(exports, own_keys)
        else:
            bought = self._within_imports(imports, exports.sum(axis=0), own_keys)
            sold = keys.parts(exports) * bought.sum(axis=0)
        listed = dispatch.tariffs.common
        midway = (horizon.take(listed.buy) + horizon.take(listed.sell)) / 2
        price = midway if self.price is None else horizon.take(self.price)
        clearing = settle(dispatch, price, bought, sold, self.fee)
        if self.keys != "pro_rata":
            extremes = {"least_key": own_keys.min(axis=1), "most_key": own_keys.max(axis=1)}
            clearing.tables["keys"] = {"member": clearing.members, **extremes}
        return clearing
