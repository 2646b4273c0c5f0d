"""The simple rules that the published designs are compared against."""

from markets.rules.auction import Auction
from markets.rules.pricing import BillSharing, MidMarket, PricingRule, SupplyDemandRatio

__all__ = ["Auction", "BillSharing", "MidMarket", "PricingRule", "SupplyDemandRatio"]
