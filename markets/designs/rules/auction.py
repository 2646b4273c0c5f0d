"""A double auction in each slot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.schema import NonNegative
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING, SOLVER_TOL
from markets.basics.units import Units, ratio
from markets.devices import Device, FlexibleLoad, Generator, Schedule
from markets.devices.renewable import Renewable
from markets.kit.data.clearing import Clearing, Dispatch
from markets.kit.data.offer import Offer
from markets.kit.data.tariffs import Tariffs
from markets.kit.market import CommunityMarket
from markets.kit.settlement import billing
from markets.kit.settlement.merit_order import accepted

_BLOCKS = 20


def match(bids: Array, wanted: Array, asks: Array, offered: Array) -> tuple[Array, Array, float]:
    """The amount accepted of each bid and each ask, with ties pro rata, and the uniform price.

    That price is the middle of those at which no order regrets its outcome, or NaN without trade.
    Prices and amounts are in units that make them about 1.
    """
    bought, sold, volume = accepted(bids, wanted, asks, offered, rounding=1e-12)
    if volume < SOLVER_TOL:
        return 0 * bought, 0 * sold, np.nan
    floors = np.r_[asks[sold > SOLVER_TOL], bids[bought < wanted - SOLVER_TOL]]
    caps = np.r_[bids[bought > SOLVER_TOL], asks[sold < offered - SOLVER_TOL]]
    lowest, highest = floors.max(initial=-np.inf), caps.min(initial=np.inf)
    return bought, sold, float(lowest + highest) / 2 if np.isfinite(lowest + highest) else np.nan


def _bids_its_curve(device: Device) -> bool:
    """Whether each of its slots can be decided by itself."""
    known = isinstance(device, Generator | FlexibleLoad | Renewable)
    plain = type(device).define is Device.define
    return device.flexible and not device.couples_slots and (known or plain)


class _Curve:
    """A member's net power as the price rises. Devices that couple slots keep their own plan."""

    def __init__(
        self, offer: Offer, alone: Sequence[Schedule], horizon: Horizon, units: Units
    ) -> None:
        self.offer, self.alone = offer, alone
        tariff = Tariffs([offer], horizon)
        (buy,), (sell,), (inside,) = tariff.buy, tariff.sell, tariff.inside
        self.open = buy > sell
        """The slots in which it bids. In the others it keeps to its own plan and the grid."""
        self.lowest = np.zeros(horizon.slots)
        prices, widths, owners = [], [], []
        for number, (device, plan) in enumerate(zip(offer.devices, alone, strict=True)):
            if not _bids_its_curve(device):
                self.lowest += plan.power
                continue
            low, high = device.power_range()
            self.lowest += low
            sloped = (device.marginal_cost(low) != device.marginal_cost(high)).any()
            blocks = _BLOCKS if sloped else 1
            for block in range(blocks):
                prices.append(device.marginal_cost(low + (high - low) * (block + 0.5) / blocks))
                widths.append((high - low) / blocks)
                owners.append(np.full(horizon.slots, number))
        steps = np.array([prices, widths, owners]).reshape(3, -1, horizon.slots)
        order = np.argsort(steps[0], axis=0, kind="stable")[None]
        self.prices, self.widths, self.owners = np.take_along_axis(steps, order, axis=1)
        # The net position at the grid's selling price, after each step, and at its buying price.
        rounding = ROUNDING * units.price
        at_sell = self.lowest + (self.widths * (self.prices <= sell + rounding)).sum(axis=0)
        at_buy = self.lowest + (self.widths * (self.prices < buy - rounding)).sum(axis=0)
        edges = self.lowest + np.cumsum(self.widths, axis=0)
        edges = np.vstack([at_sell, np.clip(edges, at_sell, np.maximum(at_buy, at_sell))])
        self.edges = offer.limits.clip(edges) - offer.standing
        self.edges[abs(self.edges) < SOLVER_TOL * units.kw] = 0.0
        below, above = np.minimum(self.edges, 0), np.maximum(self.edges, 0)
        self.wanted = np.vstack([np.diff(below, axis=0), -below[-1]]) * self.open
        self.offered = np.vstack([above[0], np.diff(above, axis=0)]) * self.open
        self.bids = np.vstack([self.prices, buy]) - inside
        least = sell + abs(sell) * offer.markup
        self.asks = np.maximum.accumulate(np.vstack([least, self.prices]), axis=0) - tariff.reward
        # So that it never meets its own bid.
        self.asks += rounding * (self.wanted > SOLVER_TOL * units.kw).any(axis=0)

    def schedules(self, bought: Array, sold: Array) -> list[Schedule]:
        """Orders at the grid's prices are filled by the grid if not by the auction."""
        untraded = np.clip(0, self.edges[0], self.edges[-1]) + self.offer.standing
        rise = untraded + sold[1:].sum(axis=0) - bought[:-1].sum(axis=0) - self.lowest
        used = np.clip(rise - (np.cumsum(self.widths, axis=0) - self.widths), 0, self.widths)
        plans = list(self.alone)
        for number, device in enumerate(self.offer.devices):
            if _bids_its_curve(device):
                power = device.power_range()[0] + (used * (self.owners == number)).sum(axis=0)
                plans[number] = Schedule(np.where(self.open, power, plans[number].power))
        return plans


class Auction(CommunityMarket, kind="auction"):
    """Members bid and ask their marginal values, within the grid's prices."""

    takes_tariffs: ClassVar[bool] = True

    fee: NonNegative = 0.0
    """Paid to the manager per kWh, on each side of a community trade."""
    pricing: Literal["uniform", "pay_as_bid"] = "uniform"
    """One price for all; or each buyer pays its bid, and sellers share the proceeds by volume."""

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        alone = self.alone.clear(offers, horizon)
        units = alone.dispatch.units
        own_plans = zip(offers, alone.dispatch.schedules, strict=True)
        curves = [_Curve(offer, plans, horizon, units) for offer, plans in own_plans]
        bids, wanted, asks, offered = (
            np.vstack([getattr(curve, part) for curve in curves])
            for part in ("bids", "wanted", "asks", "offered")
        )
        bids, asks = bids - self.fee, asks + self.fee
        open_slots = np.any([curve.open for curve in curves], axis=0)
        bought, sold = np.zeros((2, *bids.shape))
        price = (horizon.buy + horizon.sell) / 2
        for t in np.flatnonzero(open_slots):
            demand = bids[:, t] / units.price, wanted[:, t] / units.kw
            supply = asks[:, t] / units.price, offered[:, t] / units.kw
            taken, given, uniform = match(*demand, *supply)
            bought[:, t], sold[:, t] = taken * units.kw, given * units.kw
            price[t] = price[t] if np.isnan(uniform) else uniform * units.price

        starts = np.cumsum([0] + [len(curve.bids) for curve in curves[:-1]])
        filled = zip(curves, np.split(bought, starts[1:]), np.split(sold, starts[1:]), strict=True)
        dispatch = Dispatch(horizon, offers, [c.schedules(b, s) for c, b, s in filled])
        inside = [np.add.reduceat(kw, starts) * horizon.hours for kw in (bought, sold)]
        prices = np.zeros_like(inside[0]) + price
        if self.pricing == "pay_as_bid":
            paid = np.add.reduceat(bought * bids, starts) * horizon.hours
            price = ratio(paid.sum(axis=0), inside[0].sum(axis=0), price)
            prices = ratio(paid, inside[0] * (inside[0] > dispatch.dust_kwh), price)
        clearing = billing.settle(dispatch, prices, inside[0], inside[1], self.fee)
        welfare = horizon.hours * (bought * bids - sold * asks).sum(axis=0)
        slots, volume = np.arange(horizon.slots), inside[0].sum(axis=0)
        clearing.tables["auction"] = {"slot": slots, "volume_kwh": volume, "welfare": welfare}
        clearing.prices["community"] = price
        return replace(clearing, effort=alone.effort)
