"""Offers in, a clearing out. This package needs no agents, clock or files."""

from markets.clearing import Clearing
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
from markets.errors import AuditError, ClearingError, OfferError
from markets.horizon import Horizon
from markets.marginal import Marginal
from markets.market import Market, Standalone
from markets.offer import Offer

__all__ = [
    "CHP",
    "EV",
    "PV",
    "AuditError",
    "Battery",
    "Clearing",
    "ClearingError",
    "Device",
    "FlexibleLoad",
    "Generator",
    "Horizon",
    "Load",
    "Marginal",
    "Market",
    "Offer",
    "OfferError",
    "Schedule",
    "Standalone",
    "Wind",
]
