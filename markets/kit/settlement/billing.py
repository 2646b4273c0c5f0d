"""The arithmetic that turns net positions into trades and payments."""

from dataclasses import replace

import numpy as np

from markets.basics.accounts import GRID, MANAGER, POOL
from markets.basics.errors import ClearingError
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import BOOKING_TOL, ROUNDING
from markets.basics.units import ratio
from markets.kit.data.clearing import Charge, Clearing, Dispatch, Payments, Trades, Transfer
from markets.kit.data.tariffs import Tariffs
from markets.kit.settlement.peaks import peak_charges


def sides(surplus: Array) -> tuple[Array, Array]:
    """What each member has to buy, and to sell, from its surplus by slot."""
    return np.maximum(-surplus, 0), np.maximum(surplus, 0)


def trading(horizon: Horizon, fee: float) -> Array:
    """The slots in which a kWh traded inside saves at least its two fees."""
    return horizon.buy - horizon.sell >= 2 * fee - ROUNDING * horizon.price


def pro_rata(surplus: Array, price: Array, trading: Array | bool = True) -> Trades:
    """Match all that can be matched in the `trading` slots. The long side shares the grid."""
    buys, sells = sides(surplus)
    demand, supply = buys.sum(axis=0), sells.sum(axis=0)
    traded = np.minimum(demand, supply)
    balanced = abs(demand - supply) <= BOOKING_TOL * traded  # Then the grid gets no remainder.
    bought = buys * np.where(balanced, 1.0, ratio(traded, demand)) * trading
    sold = sells * np.where(balanced, 1.0, ratio(traded, supply)) * trading
    return Trades(bought, sold, buys - bought, sells - sold, np.zeros_like(surplus) + price)


def with_fee(price: Array, surplus: Array, fee: float) -> Array:
    """Each member's price: buyers pay the fee on top, and sellers have it taken off."""
    return price - fee * np.sign(surplus)


def grid_charges(trades: Trades, tariffs: Tariffs) -> list[Charge]:
    """The grid's bill for energy as a plan estimates it, at the price of the next kWh."""
    items, margins = tariffs.items(trades.grid_import, trades.community_import), tariffs.margins
    items["grid_import"] += (trades.grid_import * margins.buy).sum(axis=1)
    items["grid_export"] = -(trades.grid_export * tariffs.sell).sum(axis=1)
    rewards = trades.community_import * margins.buyers_reward
    rewards += trades.community_export * margins.sellers_reward
    if rewards.any():
        items["incentive"] = -rewards.sum(axis=1)
    return [Charge(item, GRID, amounts) for item, amounts in items.items()]


def member_charges(
    dispatch: Dispatch, trades: Trades, price: Array, fee: float, peak: Array | None = None
) -> list[Charge]:
    """The grid's energy, trade through the pool at a price without the fee, the fee and the peak.

    Unless `peak` says otherwise, that is shared by the imports in the slots of the peak.
    """
    bought, sold = trades.community_import, trades.community_export
    peak = peak_charges(dispatch) if peak is None else peak
    return [
        *grid_charges(trades, dispatch.tariffs),
        Charge("community_import", POOL, (bought * price).sum(axis=1)),
        Charge("community_export", POOL, -(sold * price).sum(axis=1)),
        Charge("fee", MANAGER, fee * (bought + sold).sum(axis=1)),
        Charge("peak", GRID, peak),
    ]


def settle(
    dispatch: Dispatch,
    price: Array | float,
    bought: Array | None = None,
    sold: Array | None = None,
    fee: float = 0.0,
) -> Clearing:
    """Bill schedules: trade inside at `price` and the fee, the rest at the tariff, and the peak.

    `dispatch` holds the schedules. `price` is per kWh: one number, one for each slot, or one for
    each member and slot. `bought` and `sold` are the kWh that each member trades inside, by member
    and slot. By default all that saves its fees is matched pro rata. `fee` is paid to the manager
    per kWh, on each side of a trade.
    """
    surplus, horizon = dispatch.surplus_kwh, dispatch.horizon
    price = np.asarray(price, dtype=float)
    if price.shape not in ((), (horizon.slots,), surplus.shape):
        raise ClearingError(
            f"settle needs one price, {horizon.slots} for the slots, or {surplus.shape} for "
            f"members by slots, but got the shape {price.shape}"
        )
    own_prices = with_fee(price, surplus, fee)
    if bought is None and sold is None:
        tariffs = dispatch.tariffs
        incentive = (tariffs.margins.buyers_reward + tariffs.reward).max(axis=0)
        usual = replace(horizon, buy=tariffs.usual_bid + incentive)
        trades = pro_rata(surplus, own_prices, trading(usual, fee))
    elif np.shape(bought) == np.shape(sold) == surplus.shape:  # type: ignore[arg-type]
        inside = np.array([bought, sold], dtype=float)
        with_grid = sides(surplus + inside[0] - inside[1])
        trades = Trades.of(np.concatenate([inside, with_grid]), own_prices)
    else:
        raise ClearingError(f"settle needs bought and sold as {surplus.shape} members by slots")
    mean = (np.zeros_like(surplus) + price).mean(axis=0) if price.ndim == 2 else price
    prices = {"community": np.zeros(horizon.slots) + mean}
    charges = member_charges(dispatch, trades, price, fee)
    return Clearing(dispatch, trades, charges, prices=prices, effort=dispatch.effort)


def apart_from_tariffs(payments: Payments, trades: Trades, tariffs: Tariffs) -> Payments:
    """A clearing's payments without its estimate of the grid's bill.

    Where a design shares the bill for energy out otherwise than by the meters, members pay each
    other the difference, as the item `grid_share`.
    """
    to_grid = [c.amounts for c in payments.charges if c.payee == GRID and c.item != "peak"]
    shared_out = sum(to_grid) - sum(charge.amounts for charge in grid_charges(trades, tariffs))
    charges = [charge for charge in payments.charges if charge.payee != GRID]
    transfers = [
        Transfer(item, POOL if payer == GRID else payer, POOL if payee == GRID else payee, amount)
        for item, payer, payee, amount in payments.transfers
        if {payer, payee} != {GRID, POOL}
    ]
    return Payments([*charges, Charge("grid_share", POOL, np.asarray(shared_out))], transfers)


def grid_transfers(trades: Trades, tariffs: Tariffs) -> list[Transfer]:
    """The grid's bill, where the pool pays it for the members."""
    charges = grid_charges(trades, tariffs)
    return [Transfer(item, POOL, GRID, float(amounts.sum())) for item, _, amounts in charges]
