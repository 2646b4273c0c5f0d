"""Investments: what they cost each day, and what they pay back."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from markets.basics.horizon import DAYS_A_YEAR, Horizon
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.devices import Device
from markets.devices.base.investment import annuity_factor
from markets.kit.data.offer import Offer


class Asset(NamedTuple):
    """A device with an `investment`."""

    member: str
    device: str
    number: int
    """Its place among its owner's devices."""
    price: float
    years: float
    owned_from: float
    """The first slot in which its owner has it."""


def storage_kwh(device: Device) -> float | None:
    return getattr(device, "capacity_kwh", getattr(device, "tank_kwh", None))


def rated_kw(device: Device, run: Horizon) -> float:
    rated = getattr(device, "power_kw", getattr(device, "max_kw", None))
    return device.on(run).size_kw if rated is None else float(np.max(rated))


def price_of(device: Device, run: Horizon) -> float:
    if not (terms := device.investment):
        return 0.0
    kw = terms.kw if terms.kw is not None else terms.per_kw and rated_kw(device, run)
    return terms.fixed + terms.per_kwh * (storage_kwh(device) or 0) + terms.per_kw * kw


class Capital:
    """The members' assets, and the rate at which their prices are spread over time."""

    def __init__(self, members: Sequence[Offer], run: Horizon, discount_rate: float) -> None:
        self._rate = discount_rate
        self._rows = {name: row for row, name in enumerate(sorted(m.name for m in members))}
        self.assets: list[Asset] = []
        for member in sorted(members, key=lambda member: member.name):
            for number, device in enumerate(member.devices):
                if (terms := device.investment) and device.owned_from < np.inf:
                    about = member.name, member.device_names[number], number
                    price = price_of(device, run)
                    self.assets.append(Asset(*about, price, terms.years, device.owned_from))

    def daily_cost(self, asset: Asset) -> float:
        return asset.price / annuity_factor(self._rate, asset.years) / DAYS_A_YEAR

    def charges(self, day: Horizon) -> Array:
        """By member, a day's part of the annuities."""
        amounts = np.zeros(len(self._rows))
        for asset in self.assets:
            if asset.owned_from <= day.first:
                amounts[self._rows[asset.member]] += day.length_in_days * self.daily_cost(asset)
        return amounts

    def worth(
        self, assets: Sequence[Asset], days: float, own: float, of_all: float
    ) -> dict[str, float]:
        """That of like assets, from what they save their owners and all members in a year."""
        price, years = sum(asset.price for asset in assets), assets[0].years
        return {
            "price": price,
            "years": years,
            "days": days,
            "yearly_saving": own,
            "payback_years": np.inf if own <= SOLVER_TOL * price else price / own,
            "net_present_value": own * annuity_factor(self._rate, years) - price,
            "yearly_saving_of_all": of_all,
        }


def investments(
    assets: Sequence[Asset], populations: Mapping[str, str]
) -> list[tuple[str, list[Asset]]]:
    """What is appraised as one, with its owner's name. `populations` has that name by member."""
    alike = defaultdict(list)
    for asset in assets:
        owner = populations.get(asset.member, asset.member)
        alike[owner, asset.device, asset.years, asset.owned_from].append(asset)
    return [(owner, group) for (owner, *_), group in alike.items()]
