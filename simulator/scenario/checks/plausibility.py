"""What is valid in a scenario, but more likely a wrong unit or a wrong time zone."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.series import Array, clock_text
from markets.devices import PV, Load
from markets.kit.data.offer import Offer
from simulator.reading import Source

_HOME = r"(?i)(?<![a-z])(home|house|household|flat|apartment|haus|maison|casa|huis)(?![a-z])"
_HOME_KWH_A_DAY = 0.1, 1000.0
_LARGE_KWH_A_DAY = 5000.0
_NIGHT_SHARE = 0.1
_NOON_HOURS = 10.0, 14.75
_USUAL_PRICES = 0.004, 3.0
_EURO_LIKE = {"EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD"}


def _load_warnings(name: str, kw: Array, source: Source | None) -> Iterator[str]:
    if source and source.unit:
        return
    daily, (least, most) = 24 * float(kw.mean()), _HOME_KWH_A_DAY
    is_home = re.search(_HOME, name)
    if (is_home and daily > most) or (source and daily > _LARGE_KWH_A_DAY):
        finding = f"{daily:,.0f} kWh a day. A home uses about 10"
    elif is_home and source and 0 < daily < least:
        finding = f"only {daily:.2g} kWh a day. A home uses about 10"
    else:
        return
    cure = f"Check {source.file}, and set its unit" if source else "Powers are in kW"
    yield f'member "{name}" uses {finding}. {cure}.'


def _pv_warnings(name: str, kw: Array, source: Source, run: Horizon) -> Iterator[str]:
    if source.timezone or run.slots * run.hours < 23 or not kw.any() or kw.min() > 0:
        return
    hours = run.clock / 60 + run.hours / 2
    at_night = kw[(hours > 22) | (hours < 3)].sum() / kw.sum()
    noon = np.angle(kw @ np.exp(2j * np.pi * hours / 24)) / (2 * np.pi) * 24 % 24
    if at_night > _NIGHT_SHARE or not _NOON_HOURS[0] <= noon <= _NOON_HOURS[1]:
        yield (
            f'the sun of member "{name}" is centred on {clock_text(round(60 * noon))}. '
            f"Check {source.file}, and set its timezone."
        )


def member_warnings(
    member: Offer, run: Horizon, source_of: Callable[[Array], Source | None]
) -> Iterator[str]:
    for device in member.devices:
        if isinstance(device, Load):
            yield from _load_warnings(member.name, device.power, source_of(device.power))
        elif isinstance(device, PV) and (source := source_of(device.power)):
            yield from _pv_warnings(member.name, device.power, source, run)


def price_warnings(buy: Array, source: Source | None, currency: str) -> Iterator[str]:
    typical, (least, most) = float(np.median(abs(buy))), _USUAL_PRICES
    is_odd = 0 < typical < least or typical > most
    if source and not source.unit and currency.upper() in _EURO_LIKE and is_odd:
        yield (
            f"the grid asks about {typical:.3g} {currency} for a kWh. Check {source.file}, and "
            "set its unit, or the scenario's currency."
        )
