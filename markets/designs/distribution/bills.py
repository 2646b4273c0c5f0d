"""What bus prices make members pay, and what the DSO keeps and pays for losses.

A bus's price never includes the peak charge, which members pay to the grid. In the slots of the
peak, a kWh from a member spares its buyer that charge, and so costs the `peak_price` more.
"""

from collections.abc import Iterator

import numpy as np

from markets.basics.accounts import DSO, GRID, POOL
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.units import ratio
from markets.kit.data.clearing import Charge, Clearing, Dispatch, Payments, Trades, Transfer
from markets.kit.settlement import audit, billing, peaks


def at_bus_prices(dispatch: Dispatch, prices: dict[str, Array], peak_price: Array) -> Clearing:
    """Bill schedules at `prices` by bus. Those and `peak_price` are per kWh, by slot."""
    surplus, price = dispatch.surplus_kwh, _by_member(dispatch, prices)
    trades, (bought, sold) = billing.pro_rata(surplus, price + peak_price), billing.sides(surplus)
    paid = (bought * price + trades.community_import * peak_price).sum(axis=1)
    earned = (sold * price + trades.community_export * peak_price).sum(axis=1)
    charges = [Charge("energy_import", POOL, paid), Charge("energy_export", POOL, -earned)]
    transfers = billing.grid_transfers(trades, dispatch.tariffs)
    utility = sum(transfer.amount for transfer in transfers)
    rent = float(-(surplus * price).sum() - utility)
    transfers.append(Transfer("congestion_rent", POOL, DSO, rent))
    if dispatch.horizon.peak:
        peak = peaks.peak_charges(dispatch)
        charges.append(Charge("peak", GRID, peak))
        charges.append(_for_selling_back(dispatch, trades, peak_price))
        utility += peak.sum()
    total = utility + dispatch.running_cost.sum()
    return Clearing(dispatch, trades, charges, transfers, prices, total)


def _by_member(dispatch: Dispatch, prices: dict[str, Array]) -> Array:
    return np.array([prices[str(offer.bus)] for offer in dispatch.offers])


def _for_selling_back(dispatch: Dispatch, trades: Trades, peak_price: Array) -> Charge:
    """What an intraday gate sells to the grid can lower the peak too. Importers pay for that."""
    imports, _ = billing.sides(dispatch.net_kw)
    shares = ratio(imports, imports.sum(axis=0))
    earned = trades.grid_export * peak_price * imports.any(axis=0)
    return Charge("peak_share", POOL, shares @ earned.sum(axis=0) - earned.sum(axis=1))


def loss_cost(horizon: Horizon, drawn_kw: Array, lost_kw: Array) -> Array:
    """By slot, what losses add to the utility's bill for the members' net import."""

    def utility_bill(kw: Array) -> Array:
        return horizon.hours * kw * np.where(kw > 0, horizon.buy, horizon.sell)

    return utility_bill(drawn_kw + lost_kw) - utility_bill(drawn_kw)


def beyond_tariffs(clearing: Clearing, standing: Trades) -> Payments:
    """What bus prices add to members' own tariffs, for the trades that stand."""
    dispatch = clearing.dispatch
    tariffs, price = dispatch.tariffs, _by_member(dispatch, clearing.prices)
    by_slot = {
        "community_import": standing.community_import * standing.price,
        "community_export": -standing.community_export * standing.price,
        "nodal_import": standing.grid_import * (price - tariffs.buy),
        "nodal_export": standing.grid_export * (tariffs.sell - price),
    }
    charges = [Charge(item, POOL, amounts.sum(axis=1)) for item, amounts in by_slot.items()]
    rent = float(sum(charge.amounts.sum() for charge in charges))
    if dispatch.horizon.peak:
        charges.append(_for_selling_back(dispatch, standing, (standing.price - price)[0]))
    return Payments(charges, [Transfer("congestion_rent", POOL, DSO, rent)])


def faults(clearing: Clearing, dispatch: Dispatch) -> Iterator[str]:
    """Everyone pays the price of its bus, and the same `peak_price` on its trade inside."""
    trades, price = clearing.trades, _by_member(dispatch, clearing.prices)
    peak_price = (trades.price - price)[0] * bool(dispatch.horizon.peak)
    due = dispatch.running_cost - (dispatch.surplus_kwh * price).sum(axis=1)
    due += (trades.community_import - trades.community_export) @ peak_price
    due += peaks.peak_charges(dispatch) + _for_selling_back(dispatch, trades, peak_price).amounts
    for member in np.flatnonzero(audit.beyond(abs(clearing.cost - due), dispatch.units.money, due)):
        yield f'member "{clearing.members[member]}" does not pay the price of its bus'
