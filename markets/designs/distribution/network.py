"""The DSO's clearing: least cost on the feeder, with or without its losses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pyomo.core as pyo

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.schema import NonNegative, Schema
from markets.basics.series import Array
from markets.designs.distribution import branch_flow
from markets.designs.distribution.bids import Bid, is_connected, open_bid
from markets.designs.distribution.outsiders import Outsiders
from markets.kit.data.offer import Offer
from markets.kit.dispatch.welfare import peak_band
from markets.kit.modelling.model import (
    Model,
    Models,
    define_peak,
    peak_parameters,
    tariff_parameters,
)
from markets.network.tree import Tree
from markets.solvers import PriceBand, Solution, never_both, resting


class Substation(Schema):
    """What the utility can supply and take. The default is no limit."""

    import_kw: NonNegative | None = None
    """The most that it supplies, at `tariff.buy`."""
    export_kw: NonNegative | None = None
    """The most that it takes, at `tariff.sell`."""
    max_kvar: NonNegative | None = None
    """The most reactive power, either way."""

    def limits(self) -> list[float]:
        return [np.inf if v is None else v for v in (self.import_kw, self.export_kw, self.max_kvar)]


def define_islanding(
    block: Block, model: Block, most: Any, kvar: Sequence[Expression] = ()
) -> None:
    """Let a microgrid choose `model.islanded_slots` slots in which it is cut off."""
    block.connected = pyo.Var(model.slots, domain=pyo.Binary)
    flows = [block.net, *([kvar] if len(kvar) else [])]

    @block.Constraint(range(len(flows)), (1, -1), model.slots)
    def cut_off(block: Block, flow: int, sign: int, t: int) -> Expression:
        return sign * flows[flow][t] - most * block.connected[t] <= 0

    apart = pyo.quicksum(1 - connected for connected in block.connected.values())
    block.islanded = pyo.Constraint(expr=apart == model.islanded_slots)


def chosen_connections(model: Model, solution: Solution) -> Array:
    """By member and slot, False where it chose to be cut off under `define_islanding`."""
    connected = np.ones((len(model.pyomo.members), model.horizon.slots), dtype=bool)
    for row, member in enumerate(model.pyomo.members):
        if hasattr(member, "connected"):
            connected[row] = model.value(solution, member.connected) > 0.5
    return connected


def define_self_supply(member: Block, offer: Offer, slots: range) -> None:
    """Split each device's power into what it gives while islanded and while connected.

    This cuts off no plan. Without it, the relaxation islands a little in many slots at no cost.
    """
    ranges = [device.power_range() for device in offer.devices if device.flexible]
    member.islanded_kw = pyo.Var(range(len(ranges)), slots)
    member.shares = pyo.ConstraintList()
    for t in slots:
        connected, apart = member.connected[t], 1 - member.connected[t]
        for number, (lowest, highest) in enumerate(ranges):
            islanded_kw = member.islanded_kw[number, t]
            connected_kw = member.parts[number].power[t] - islanded_kw
            for kw, share in ((islanded_kw, apart), (connected_kw, connected)):
                member.shares.add(kw >= float(lowest[t]) * share)
                member.shares.add(kw <= float(highest[t]) * share)
        supplied = pyo.quicksum(member.islanded_kw[number, t] for number in range(len(ranges)))
        member.shares.add(supplied + member.given[t] * apart == 0)


def largest_exchange(offer: Offer) -> float:
    """The most kW or kvar that can pass a microgrid's connection, in any slot."""
    bid = open_bid(offer)
    return float(abs(np.vstack([bid.least, bid.most, bid.kvar])).max())


def price_band(model: Model) -> PriceBand:
    """Ties in the peak's price are broken first. A bus's then keeps between the tariff's two."""
    buses = model.band([model.pyomo.real_balance], model.horizon.sell, model.horizon.buy)
    scarcity = peak_band(model)
    return scarcity._replace(then=buses) if scarcity else buses


@dataclass(frozen=True)
class FeederModel:
    """The feeder with its limits, and the microgrids and outsiders on it."""

    tree: Tree
    voltage: tuple[float, float]
    substation: Substation
    microgrids: frozenset[str]
    models: Models
    losses: bool = False
    plans_peak: bool = False
    """Whether the peak charge on the offers' net import is among the costs."""
    outsiders: Outsiders | None = None

    def bus_of(self, parties: Sequence[Offer | Bid]) -> Array:
        position = {bus: number for number, bus in enumerate(self.tree.buses)}
        return np.array([position[str(party.bus)] for party in parties], dtype=int)

    def by_bus(self, parties: Sequence[Offer | Bid], values: Array) -> Array:
        total = np.zeros((len(self.tree.buses), values.shape[1]), values.dtype)
        np.add.at(total, self.bus_of(parties), values)
        return total

    def outside_kva(self, horizon: Horizon) -> Array:
        """By bus and slot, what outsiders inject, as kW + j·kvar."""
        if self.outsiders is None:
            return np.zeros((len(self.tree.buses), horizon.slots), complex)
        return self.by_bus(self.outsiders.offers, self.outsiders.during(horizon))

    def _supply_parameters(self, ranges: Array, outside_kva: Array, fixed_kw: Array) -> Parameters:
        """What a gate may buy and sell, so that with `fixed_kw` the substation keeps its limits."""
        reach = 2 * (abs(ranges).max(axis=1).sum(axis=0) + abs(outside_kva).sum(axis=0)).max()
        if self.losses:
            reach = 2 * reach + abs(2 * self.tree.side_kva + self.tree.shunt_kva).sum()
        most_in, most_out, most_kvar = self.substation.limits()
        return {
            "least_bought": np.maximum(fixed_kw - most_out, 0),
            "most_bought": np.maximum(min(most_in, reach) + fixed_kw, 0),
            "least_sold": np.maximum(-most_in - fixed_kw, 0),
            "most_sold": np.maximum(min(most_out, reach) - fixed_kw, 0),
            "substation_kvar": most_kvar,
        }

    def _ratios(self, offer: Offer) -> tuple[float, ...]:
        """The kvar per kW of a member's flexible devices. A microgrid's stay behind its meter."""
        inside = offer.name in self.microgrids
        return tuple(0.0 if inside else d.kvar_demand for d in offer.devices if d.flexible)

    def _kvar(self, offer: Offer, horizon: Horizon) -> Array:
        if offer.name in self.microgrids:
            return open_bid(offer).kvar
        given, spare = np.zeros((2, horizon.slots))
        for device, schedule in zip(offer.devices, offer.given(horizon.hours), strict=True):
            given += device.kvar_demand * schedule.power if schedule else 0.0
            spare += device.kvar_limit * device.available
        return np.array([given - spare, given + spare]) * is_connected(offer)

    def model(
        self, offers: Sequence[Offer], bids: Sequence[Bid], horizon: Horizon, islanded_slots: int
    ) -> Model:
        """The clearing of members' offers, with their devices, and of microgrids' bids."""
        kvar = np.array([self._kvar(offer, horizon) for offer in offers] + [b.kvar for b in bids])
        nothing = np.zeros(horizon.slots)
        standing = np.reshape([offer.standing + nothing for offer in offers], (-1, horizon.slots))
        ranges = [*(offer.power_range() for offer in offers), *((b.least, b.most) for b in bids)]
        outside = self.outside_kva(horizon)
        fixed_kw = self.by_bus(offers, standing) + outside.real
        data = tariff_parameters(horizon) | {
            "least_kvar": kvar[:, 0].ravel(),
            "most_kvar": kvar[:, 1].ravel(),
            "fixed_kw": fixed_kw.ravel(),
            "fixed_kvar": outside.imag.ravel(),
        }
        data |= self._supply_parameters(np.array(ranges), outside, fixed_kw.sum(axis=0))
        if self.plans_peak:
            data |= peak_parameters(horizon, horizon.peak_paid_kw, standing.sum(axis=0))
        if bids:
            for key in ("price", "least", "most"):
                data[f"bid_{key}"] = np.concatenate([getattr(bid, key) for bid in bids])
            data["bid_whole"] = data["bid_least"] + data["bid_most"]  # At a tie, a bid is accepted.
        may_choose = self.microgrids if islanded_slots else ()
        choosers = tuple(n for n, offer in enumerate(offers) if offer.name in may_choose)
        if choosers:
            data["islanded_slots"] = islanded_slots
            data["largest"] = np.array([largest_exchange(offers[number]) for number in choosers])
        at = tuple(self.bus_of([*offers, *bids]).tolist())
        layout = at, tuple(map(self._ratios, offers)), choosers
        define = partial(self._define, layout=layout)
        return self.models.get(offers, horizon, data, define, (layout, self.losses), metered=False)

    def _define(self, model: Block, layout: tuple) -> None:
        (at, ratios, choosers), tree, members = layout, self.tree, model.members
        slots, count, buses = model.slots, len(model.slots), range(len(tree.buses))
        bids = range(len(at) - len(members))

        def between(least: Any, most: Any) -> Any:
            return lambda _, n, t: (least[n * count + t], most[n * count + t])

        model.bought = pyo.Var(slots, bounds=lambda m, t: (m.least_bought[t], m.most_bought[t]))
        model.sold = pyo.Var(slots, bounds=lambda m, t: (m.least_sold[t], m.most_sold[t]))
        never_both(model, model.bought, model.sold, model.arbitrage)
        model.supplied_kvar = pyo.Var(slots, bounds=(-model.substation_kvar, model.substation_kvar))
        kvar_bounds = between(model.least_kvar, model.most_kvar)
        model.kvar = pyo.Var(range(len(at)), slots, bounds=kvar_bounds)
        bid_bounds = between(model.bid_least, model.bid_most) if bids else None
        model.exchange = pyo.Var(bids, slots, bounds=bid_bounds)
        define_flows = branch_flow.define_exact if self.losses else branch_flow.define_linear
        passed = define_flows(model, tree, self.voltage)
        resting(model.kvar)
        resting(model.exchange, model.bid_whole if bids else None)
        present = [[number for number, own in enumerate(at) if own == bus] for bus in buses]

        def real(number: int, t: int) -> Expression:
            bidder = number - len(members)
            return members[number].net[t] if bidder < 0 else model.exchange[bidder, t]

        def reactive(number: int, t: int) -> Expression:
            if number >= len(members):
                return model.kvar[number, t]
            parts = zip(ratios[number], members[number].parts, strict=True)
            return model.kvar[number, t] + pyo.quicksum(r * part.power[t] for r, part in parts if r)

        @model.Constraint(buses, slots)
        def real_balance(model: Block, bus: int, t: int) -> Expression:
            """What arrives at a bus and is injected there flows on. Its dual is the DLMP.

            Outsiders' plans and earlier gates' trades are fixed, and the substation supplies them.
            """
            fixed = pyo.quicksum(model.fixed_kw[each * count + t] for each in buses if not bus)
            supplied = 0 if bus else model.bought[t] - model.sold[t] - fixed
            injected = pyo.quicksum(real(number, t) for number in present[bus])
            return supplied + injected + model.fixed_kw[bus * count + t] + passed.kw[bus, t] == 0

        @model.Constraint(buses, slots)
        def reactive_balance(model: Block, bus: int, t: int) -> Expression:
            supplied = 0 if bus else model.supplied_kvar[t]
            injected = pyo.quicksum(reactive(number, t) for number in present[bus])
            fixed = model.fixed_kvar[bus * count + t]
            return supplied + injected + fixed + passed.kvar[bus, t] == 0

        for order, number in enumerate(choosers):
            kvar = [model.kvar[number, t] for t in slots]
            define_islanding(members[number], model, model.largest[order], kvar)
        utility = (model.buy[t] * model.bought[t] - model.sell[t] * model.sold[t] for t in slots)
        asked = (model.bid_price[n * count + t] * model.exchange[n, t] for n in bids for t in slots)
        per_hour = pyo.quicksum(utility) + pyo.quicksum(asked)
        offered = pyo.quicksum(member.cost for member in members)
        net_import = [-pyo.quicksum(member.net[t] for member in members) for t in slots]
        peak = define_peak(model, net_import)
        model.cost = pyo.Objective(expr=model.hours * per_hour + offered + peak)

    def reactive_injections(self, model: Model, x: Array) -> Array:
        """kvar by slot, for each offer and then for each bid."""
        kvar = x[model.program.span(model.pyomo.kvar)].reshape(-1, model.horizon.slots).copy()
        for row, offer, schedules in zip(kvar, model.offers, model.schedules(x), strict=False):
            flexible = compress(schedules, [device.flexible for device in offer.devices])
            row += sum(r * s.power for r, s in zip(self._ratios(offer), flexible, strict=True))
        return kvar
