"""The price of a member's next kWh as its billing period stands, which is what plans see."""

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.rates import Margins, Rates
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING, SOLVER_TOL
from markets.basics.units import ratio
from simulator.accounting.contract import Totals, netted_share


def _surcharge(contract: Rates, month_kwh: float) -> float:
    reached_kwh = month_kwh * (1 + SOLVER_TOL)
    reached = [block.surcharge for block in contract.blocks if block.threshold_kwh <= reached_kwh]
    return reached[-1] if reached else 0.0


def _block_margin(contract: Rates, plan: Horizon, totals: Totals) -> Array:
    now, afresh = _surcharge(contract, float(totals.month_import_kwh)), _surcharge(contract, 0.0)
    return (1 + contract.vat) * np.where(plan.in_first("month"), now, afresh)


def _netting_margins(contract: Rates, plan: Horizon, totals: Totals) -> tuple[Array, Array]:
    """The slopes of the credit, by a further import and by a further export."""
    imported, exported = totals.netted_import_kwh, totals.netted_export_kwh
    nothing = np.zeros(plan.slots)
    if not contract.netting or abs(imported - exported) <= SOLVER_TOL * max(imported, exported):
        return nothing, nothing
    spread = plan.take(contract.gross_buy) - plan.take(contract.sell)
    in_period = plan.in_first(contract.netting)
    if imported > exported:
        return nothing, spread * in_period
    mean_spread = ratio(totals.netting_worth, exported)
    by_export = netted_share(imported, exported) * (spread - mean_spread)
    return -mean_spread * in_period, by_export * in_period


def margins_of(contract: Rates, plan: Horizon, totals: Totals, trades: bool) -> Margins | None:
    """For one member's `totals`, or None at the listed prices. An incentive needs `trades`."""
    terms = contract.incentive if trades else None
    if not (contract.blocks or contract.netting or terms):
        return None
    grain = ROUNDING * plan.price  # Members who differ by rounding alone share their prices.
    buy, sell = np.round(np.array(_netting_margins(contract, plan, totals)) / grain) * grain
    buy += _block_margin(contract, plan, totals)
    # A slope holds for one kWh, and must not tempt a plan to import and export at once.
    listed_spread = plan.take(contract.gross_buy) - plan.take(contract.net_sell)
    if contract.netting:
        most = np.where(listed_spread > 0, listed_spread + buy - grain / 1000, np.inf)
        sell = np.minimum(sell, most)
    price = plan.take(terms.price) if terms else np.zeros(plan.slots)
    shares = (terms.buyers, terms.sellers) if terms else (0.0, 0.0)
    margins = Margins(buy + 0.0, sell + 0.0, *(share * price for share in shares))
    return margins if np.any(margins) else None
