"""The peer-to-peer market: a trade for each seller, buyer and slot, at the least total cost."""

from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar

import numpy as np
import pyomo.core as pyo
from pydantic import Field

from markets.designs.peer_to_peer import size
from markets.designs.peer_to_peer.pairs import Pairs, has_attribute, possible_trades
from markets.kit import (
    Array,
    Block,
    BulkVariables,
    Charge,
    Clearing,
    CommunityMarket,
    Dispatch,
    Expression,
    Fault,
    Horizon,
    MemberKeys,
    NonNegative,
    Number,
    Offer,
    Tariffs,
    Whole,
    settle,
)


def _define(model: Block) -> None:
    """Members and the grid. The trades join the two balances as bulk variables."""
    members, everyone, slots = model.members, range(len(model.members)), model.slots
    model.grid_import = pyo.Var(everyone, slots, bounds=(0, None))
    model.grid_export = pyo.Var(everyone, slots, bounds=(0, None))

    @model.Constraint(everyone, slots)
    def buying(model: Block, member: int, t: int) -> Expression:
        """What a member imports comes from the grid or from its partners."""
        return model.grid_import[member, t] - members[member].imports[t] == 0

    @model.Constraint(everyone, slots)
    def selling(model: Block, member: int, t: int) -> Expression:
        """What it exports goes to the grid or to its partners. So nobody resells."""
        return model.grid_export[member, t] - members[member].exports[t] == 0

    grid = pyo.quicksum(
        model.own_buy[member, t] * model.grid_import[member, t]
        - model.own_sell[member, t] * model.grid_export[member, t]
        for member in everyone
        for t in slots
    )
    model.cost = pyo.Objective(expr=model.hours * grid + model.peak_charge + model.running_cost)


class PeerToPeer(CommunityMarket, kind="peer_to_peer"):
    """Members trade in pairs, and each trade has a price of its own."""

    takes_tariffs: ClassVar[bool] = True

    class Member(MemberKeys):
        premiums: dict[str, Number] = Field(default_factory=dict)
        """What a kWh from a seller with an attribute is worth to it. It steers, and is not paid."""

    fee: NonNegative = 0.0
    """Paid to the manager per kWh, on each side of a trade."""
    distance_fee: NonNegative = 0.0
    """Paid to the DSO per kWh and km between the two `position`s, half by each side."""
    partners: Annotated[Whole, Field(ge=1)] | None = None
    """Two members trade only if one is among the other's so many nearest."""

    def objections(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        yield from super().objections(offers, horizon)
        wanted = {attribute for offer in offers for attribute in offer.premiums}
        named = {name for offer in offers for name in offer.attributes}
        unknown = {a for a in wanted - named if not any(has_attribute(o, a) for o in offers)}
        for member, offer in enumerate(offers):
            if offer.position is None and (self.distance_fee or self.partners):
                yield ("members", member, "position"), "distance_fee and partners need this"
            for attribute in sorted(unknown & set(offer.premiums)):
                known = ", ".join(sorted(named)) or "none"
                cause = f'no member has the attribute "{attribute}". Members have: {known}.'
                yield ("members", member, "premiums"), cause

    def memory_faults(self, offers: Sequence[Offer], run: Horizon, room: float) -> Iterator[Fault]:
        if size.most_bytes(len(offers), self.partners, run) <= room:
            return
        if (needed := size.likely_bytes(offers, self.partners, run, self._count_trades)) > room:
            cure = "Lower partners" if self.partners else "Set partners"
            yield (
                ("market", "partners"),
                f"the trades of {len(offers):,} members need about {needed / 1e9:,.1f} GB of "
                f"memory a day, and {room / 1e9:.1f} GB are left. {cure}, such as to 10, so that "
                "each trades only with those nearest to its position.",
            )

    def _count_trades(self, offers: Sequence[Offer], horizon: Horizon) -> tuple[int, int]:
        pairs = possible_trades(offers, None)
        _, worthwhile = self._costs(pairs, Tariffs(offers, horizon), len(offers), horizon)
        return len(worthwhile), int(worthwhile.sum())

    def _costs(
        self, pairs: Pairs, tariffs: Tariffs, members: int, horizon: Horizon
    ) -> tuple[Array, Array]:
        """Each trade's cost, and whether it is within the grid's spread. No other is ever made."""
        nothing = np.zeros((members, horizon.slots))
        buy, sell, inside = (nothing + part for part in (tariffs.buy, tariffs.sell, tariffs.inside))
        cost = 2 * self.fee + self.distance_fee * pairs.km - pairs.premium
        cost = cost + inside[pairs.buyer, pairs.slot]
        cost = cost - (nothing + tariffs.reward)[pairs.seller, pairs.slot]
        spread = buy[pairs.buyer, pairs.slot] - sell[pairs.seller, pairs.slot]
        return cost, cost <= spread + 1e-9 * horizon.price

    def plans_ahead(self, offers: Sequence[Offer], horizon: Horizon) -> Dispatch:
        return self.solve(offers, horizon).dispatch

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        pairs = possible_trades(offers, self.partners)
        tariffs, nothing = Tariffs(offers, horizon), np.zeros((len(offers), horizon.slots))
        buy, sell = nothing + tariffs.buy, nothing + tariffs.sell
        cost, worthwhile = self._costs(pairs, tariffs, len(offers), horizon)
        pairs, cost = pairs.only(worthwhile), cost[worthwhile]
        sides = {"selling": (pairs.seller, pairs.slot), "buying": (pairs.buyer, pairs.slot)}
        data, trades = {"own_buy": buy, "own_sell": sell}, BulkVariables(cost, sides)
        optimum = self.optimise(
            offers, horizon, _define, data, prices=["selling"], idle_prices=False, bulk=trades
        )
        made = optimum.bulk > 0
        pairs, kwh = pairs.only(made), optimum.bulk[made] * horizon.hours
        sellers_get = (optimum.price("selling") - tariffs.reward)[pairs.seller, pairs.slot]
        price = sellers_get + self.fee + self.distance_fee * pairs.km / 2
        return self._settle(optimum.dispatch, pairs, kwh, price)

    def _settle(self, dispatch: Dispatch, pairs: Pairs, kwh: Array, price: Array) -> Clearing:
        def summed(members: Array, amounts: Array) -> Array:
            total = np.zeros_like(dispatch.surplus_kwh)
            np.add.at(total, (members, pairs.slot), amounts)
            return total

        horizon = dispatch.horizon
        bought, sold = summed(pairs.buyer, kwh), summed(pairs.seller, kwh)
        worth = summed(pairs.buyer, kwh * price) + summed(pairs.seller, kwh * price)
        volume, midway = bought + sold, (horizon.buy + horizon.sell) / 2
        mean = _mean(worth.sum(axis=0), volume.sum(axis=0), midway)
        clearing = settle(dispatch, _mean(worth, volume, mean), bought, sold, self.fee)
        clearing.prices["community"] = mean

        halves = self.distance_fee * pairs.km * kwh / 2
        own_halves = summed(pairs.buyer, halves) + summed(pairs.seller, halves)
        clearing.charges.append(Charge("distance_fee", "dso", own_halves.sum(axis=1)))
        clearing.trades.price += _mean(own_halves, volume, 0.0) * np.sign(bought - sold)
        clearing.optimised = clearing.objective - float(pairs.premium @ kwh)
        names, order = np.array(clearing.members), np.argsort(pairs.slot, kind="stable")
        clearing.tables["trades"] = {
            "slot": pairs.slot[order],
            "seller": names[pairs.seller[order]],
            "buyer": names[pairs.buyer[order]],
            "kwh": kwh[order],
            "price": price[order],
        }
        return clearing


def _mean(total: Array, volume: Array, otherwise: Array | float) -> Array:
    return np.where(volume > 0, total / np.where(volume > 0, volume, 1.0), otherwise)
