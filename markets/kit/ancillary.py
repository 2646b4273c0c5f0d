"""Reserve and regulation, sold together with energy by the markets that solve one model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from markets.basics.accounts import SYSTEM_OPERATOR
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Parameters
from markets.basics.schema import Fault, NonNegative, Schema, Share, Whole
from markets.basics.series import Array, NonNegativeSeries
from markets.basics.tolerances import SOLVER_TOL
from markets.devices import Generator
from markets.devices.base.services import Call
from markets.kit.data.clearing import Charge, Clearing, Dispatch, Table, as_table
from markets.kit.data.offer import Offer
from markets.kit.market import CommunityMarket
from markets.kit.settlement.audit import beyond
from markets.kit.settlement.form import with_tables

_SERVICES = ("reserve", "regulation")


class Service(Schema):
    """What the system operator buys."""

    price: NonNegativeSeries
    """Per kW held for an hour."""
    max_kw: NonNegativeSeries | None = None
    """The most that it buys from the community. For regulation, up and down together."""
    called: Share = 0.0
    """The share expected to be delivered, which uses fuel or stored energy."""


class Ancillary(Schema):
    """Services that generators, stores and renewables may sell."""

    reserve: Service | None = None
    """Room to raise output."""
    regulation: Service | None = None
    """Room to raise and to lower it."""
    renewable_share: Share = 0.0
    """The share of PV and wind power that may be held back for services."""
    price_deviation: Share = 0.0
    """The share by which a service's price may fall short."""
    price_budget: NonNegative | None = None
    """In how many pairs of service and slot it may do so in a day. The default is all."""
    blocks: Annotated[Whole, Field(ge=1, le=20)] = 3
    """The number of blocks in a generator's bid."""

    def faults(self) -> Iterator[Fault]:
        if not self.reserve and not self.regulation:
            yield (), "give reserve, regulation or both"

    def enlist(self, offer: Offer) -> Offer:
        """The offer with every device that can serve allowed to."""
        called = [service.called if service else 0.0 for service in (self.reserve, self.regulation)]
        call = Call(called[0], called[1], self.renewable_share)
        devices = [d.replace(call=call) if d.gives_services else d for d in offer.devices]
        return offer.replace(devices=tuple(devices))

    def terms(self, horizon: Horizon) -> tuple[Array, Array]:
        """Prices and the most that is bought, with a row for each service."""
        prices, limits = np.zeros((2, 2, horizon.slots))
        for row, service in enumerate((self.reserve, self.regulation)):
            if service:
                prices[row] = horizon.take(service.price)
                limits[row] = np.inf if service.max_kw is None else horizon.take(service.max_kw)
        return prices, limits

    def parameters(self, horizon: Horizon) -> Parameters:
        prices, limits = self.terms(horizon)
        limits = np.where(prices > 0, limits, 0.0)
        data = {"service_price": prices.ravel(), "service_limit": limits.ravel()}
        if self.price_deviation:
            data["service_risk"] = self.price_deviation * prices.ravel()
            data["risk_budget"] = np.array(self._budget(prices.size))
        return data

    def _budget(self, size: int) -> float:
        return size if self.price_budget is None else min(self.price_budget, size)

    def protection(self, revenues: Array) -> float:
        """What is lost if prices fall short where it hurts most."""
        losses = np.sort(self.price_deviation * revenues.ravel())[::-1]
        return float(losses @ np.clip(self._budget(losses.size) - np.arange(losses.size), 0, 1))


def _held_kw(dispatch: Dispatch) -> Array:
    """kW by member, service and slot."""
    held = np.zeros((len(dispatch.offers), 2, dispatch.horizon.slots))
    for member, schedules in enumerate(dispatch.schedules):
        for schedule in schedules:
            if schedule.held is not None:
                held[member] += schedule.held[0], schedule.held[1] + schedule.held[2]
    return held


def _bids(dispatch: Dispatch, blocks: int) -> Table:
    """Each device's bids. A generator's upward ones climb its marginal cost, block by block."""
    rows = []
    for offer, schedules in zip(dispatch.offers, dispatch.schedules, strict=True):
        for name, device, plan in zip(offer.device_names, offer.devices, schedules, strict=True):
            if plan.held is None:
                continue
            starts = plan.power + plan.held[1], plan.power, plan.power - plan.held[2]
            names = "reserve", "regulation_up", "regulation_down"
            curved = isinstance(device, Generator) and device.quadratic_cost.any()
            count = blocks if curved else 1
            for service, held, start in zip(names, plan.held, starts, strict=True):
                for block in range(1, count + 1):
                    price = np.zeros_like(held)
                    if isinstance(device, Generator):
                        price = device.marginal_cost(start + held * block / count)
                    rows += [
                        (t, offer.name, name, service, block, held[t] / count, price[t])
                        for t in np.flatnonzero(held > SOLVER_TOL * dispatch.units.kw)
                    ]
    return as_table(("slot", "member", "device", "service", "block", "kw", "price"), rows)


class ServingMarket(CommunityMarket):
    """A community market whose model includes `define_services`."""

    ancillary: Ancillary | None = None
    """Sell reserve and regulation as well."""

    def enlisted(self, offers: Sequence[Offer]) -> Sequence[Offer]:
        return [self.ancillary.enlist(offer) for offer in offers] if self.ancillary else offers

    def service_parameters(self, horizon: Horizon) -> Parameters:
        return self.ancillary.parameters(horizon) if self.ancillary else {}

    def service_charges(self, dispatch: Dispatch) -> list[Charge]:
        if not self.ancillary:
            return []
        prices, _ = self.ancillary.terms(dispatch.horizon)
        revenue = dispatch.horizon.hours * (_held_kw(dispatch) * prices).sum(axis=2)
        return [Charge(item, SYSTEM_OPERATOR, -revenue[:, k]) for k, item in enumerate(_SERVICES)]

    def with_services(self, clearing: Clearing) -> Clearing:
        """Add the bids to the tables, and the protection against low prices to the objective."""
        if not self.ancillary:
            return clearing
        dispatch = clearing.dispatch
        prices, _ = self.ancillary.terms(dispatch.horizon)
        revenues = dispatch.horizon.hours * _held_kw(dispatch).sum(axis=0) * prices
        protection = self.ancillary.protection(revenues)
        totals = {
            "reserve_revenue": [revenues[0].sum()],
            "regulation_revenue": [revenues[1].sum()],
            "protection": [protection],
        }
        tables = {"service_bids": _bids(dispatch, self.ancillary.blocks), "services": totals}
        optimised = clearing.objective + protection
        return with_tables(replace(clearing, optimised=optimised), tables)

    def broken_promises(self, clearing: Clearing) -> Iterator[str]:
        if not self.ancillary:
            return
        _, limits = self.ancillary.terms(clearing.dispatch.horizon)
        held = _held_kw(clearing.dispatch)
        for k, service in enumerate(_SERVICES):
            excess = np.vstack([held[:, k].sum(axis=0) - limits[k], -held[:, k]])
            if beyond(excess, clearing.dispatch.units.kw).any():
                yield f"the {service} sold is not within what the system operator buys"

    def intraday(self) -> Self:
        return super().intraday().replace(ancillary=None)
