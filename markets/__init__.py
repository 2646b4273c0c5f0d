"""Offers in, a clearing out. This package needs no agents, clock or files."""

from markets.clearing import Clearing
from markets.collective import Collective
from markets.devices import (
    CHP,
    EV,
    PV,
    Battery,
    Device,
    FlexibleLoad,
    Generator,
    Load,
    Schedule,
    Wind,
)
from markets.distribution import Distribution
from markets.errors import AuditError, ClearingError, OfferError
from markets.horizon import Horizon
from markets.marginal import Marginal
from markets.market import Market, Standalone
from markets.offer import Offer
from markets.preference import Preference
from markets.rules import Auction, BillSharing, MidMarket, PricingRule, SupplyDemandRatio
from markets.series import Series
from markets.supply_demand import SupplyDemand

__all__ = [
    "CHP",
    "EV",
    "PV",
    "Auction",
    "AuditError",
    "Battery",
    "BillSharing",
    "Clearing",
    "ClearingError",
    "Collective",
    "Device",
    "Distribution",
    "FlexibleLoad",
    "Generator",
    "Horizon",
    "Load",
    "Marginal",
    "Market",
    "MidMarket",
    "Offer",
    "OfferError",
    "Preference",
    "PricingRule",
    "Schedule",
    "Series",
    "Standalone",
    "SupplyDemand",
    "SupplyDemandRatio",
    "Wind",
]
