"""What members owe under a contract. Every item of a tariff is worked out here, and only here."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from markets.basics.accounts import DSO, GRID
from markets.basics.horizon import Horizon
from markets.basics.rates import Rates
from markets.basics.series import Array
from markets.basics.units import ratio

MOST_RATES = 6
"""A price with no more values than this gets a line for each."""


class Usage(NamedTuple):
    """One day as it is billed. Energies are kWh by member and slot."""

    community_import: Array
    community_export: Array
    grid_import: Array
    grid_export: Array
    peak_kw: Array
    """By member, the kW of its period's peak for which it answers by the end of this day."""


class Totals(NamedTuple):
    """By member, what its billing periods have come to so far."""

    peak_kw: Array
    """The kW that it has paid for."""
    month_import_kwh: Array
    netted_import_kwh: Array
    netted_export_kwh: Array
    netting_worth: Array
    """What those exports would earn beyond `sell`, if all of them were netted."""

    def after(self, contract: Rates, day: Horizon, usage: Usage) -> Self:
        imported, exported = usage.grid_import.sum(axis=1), usage.grid_export.sum(axis=1)
        spread = day.take(contract.gross_buy) - day.take(contract.sell)
        return type(self)(
            usage.peak_kw,
            self.month_import_kwh + imported,
            self.netted_import_kwh + imported,
            self.netted_export_kwh + exported,
            self.netting_worth + usage.grid_export @ spread,
        )


class Line(NamedTuple):
    """A line of some members' bills. A negative amount is paid to them."""

    item: str
    basis: str
    """What the quantity counts, such as `grid_import` or `peak`."""
    quantity: Array
    rate: float
    """Per unit of that. It is NaN where it varies."""
    amount: Array
    payee: str = GRID


def _at_rate(item: str, basis: str, quantity: Array, rate: float) -> Line:
    return Line(item, basis, quantity, rate, rate * quantity)


def per_kwh(item: str, basis: str, kwh: Array, price: Array) -> Iterator[Line]:
    """Energy by member and slot at a price by slot, with a line for each of a few rates."""
    rates = np.unique(price)
    if len(rates) > MOST_RATES:
        yield Line(item, basis, kwh.sum(axis=1), np.nan, kwh @ price)
    else:
        yield from (_at_rate(item, basis, kwh @ (price == rate), rate) for rate in rates.tolist())


def _purchases(contract: Rates, day: Horizon, usage: Usage) -> Iterator[Line]:
    yield from per_kwh("grid_import", "grid_import", usage.grid_import, day.take(contract.buy))
    for name, levy in contract.levies.items():
        yield from per_kwh(name, "grid_import", usage.grid_import, day.take(levy.grid))
        inside = day.take(levy.community)
        yield from per_kwh(name, "community_import", usage.community_import, inside)


def _sales(contract: Rates, day: Horizon, usage: Usage) -> Iterator[Line]:
    yield from per_kwh("grid_export", "grid_export", usage.grid_export, -day.take(contract.sell))
    for name, levy in contract.levies.items():
        yield from per_kwh(name, "grid_export", usage.grid_export, day.take(levy.export))


def _incentive(contract: Rates, day: Horizon, usage: Usage) -> Iterator[Line]:
    if terms := contract.incentive:
        price = day.take(terms.price)
        bought, sold = usage.community_import, usage.community_export
        yield from per_kwh("incentive", "community_import", bought, -terms.buyers * price)
        yield from per_kwh("incentive", "community_export", sold, -terms.sellers * price)


def kwh_in_blocks(contract: Rates, month_kwh: Array) -> Array:
    """By block and member, how much of a month's imports lies in that block."""
    thresholds = np.array([block.threshold_kwh for block in contract.blocks])[:, None]
    widths = np.diff(thresholds, axis=0, append=np.inf)
    return np.clip(month_kwh - thresholds, 0, widths)


def _blocks(contract: Rates, before: Totals, after: Totals) -> Iterator[Line]:
    if contract.blocks:
        then, now = (kwh_in_blocks(contract, t.month_import_kwh) for t in (before, after))
        for block, kwh in zip(contract.blocks, now - then, strict=True):
            basis = f"block {block.threshold_kwh:.10g}"
            yield _at_rate("grid_import", basis, kwh, block.surcharge)


def netted_share(import_kwh: Array, export_kwh: Array) -> Array:
    """The share of a period's exports that earns the full buying price."""
    return np.minimum(ratio(import_kwh, export_kwh, 1.0), 1.0)


def _netting(contract: Rates, before: Totals, after: Totals) -> Iterator[Line]:
    if contract.netting:
        then, now = (
            netted_share(t.netted_import_kwh, t.netted_export_kwh) for t in (before, after)
        )
        kwh = now * after.netted_export_kwh - then * before.netted_export_kwh
        credit = now * after.netting_worth - then * before.netting_worth
        yield Line("grid_export", "netted", kwh, np.nan, -credit)


def _peak(contract: Rates, day: Horizon, before: Totals, after: Totals) -> Line:
    share = 1.0 if contract.monthly else day.share
    return _at_rate("peak", "peak", share * (after.peak_kw - before.peak_kw), contract.peak)


def _standing_charge(contract: Rates, day: Horizon, members: int) -> Line:
    days = np.full(members, day.share)
    if contract.fixed_monthly:
        return _at_rate("fixed", "months", days / day.days_of_month, contract.fixed)
    return _at_rate("fixed", "days", days, contract.fixed)


def owed(contract: Rates, day: Horizon, usage: Usage, before: Totals) -> list[Line]:
    """By how much a day raises what members on one contract owe for their billing periods."""
    after = before.after(contract, day, usage)
    taxed = [
        *_purchases(contract, day, usage),
        *_blocks(contract, before, after),
        _peak(contract, day, before, after),
        _standing_charge(contract, day, len(usage.peak_kw)),
    ]
    lines = [
        *taxed,
        _at_rate("vat", "taxed", np.sum([line.amount for line in taxed], axis=0), contract.vat),
        *_sales(contract, day, usage),
        *_netting(contract, before, after),
        *_incentive(contract, day, usage),
    ]
    return [line._replace(payee=DSO) if line.item in contract.to_dso else line for line in lines]
