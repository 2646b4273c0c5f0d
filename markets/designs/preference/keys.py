"""How a member wants to split its trade between community and grid."""

from collections.abc import Iterator
from typing import Literal

from markets.basics.schema import Fault, Positive, Schema
from markets.basics.series import ShareSeries
from markets.kit.data.member_keys import MemberKeys


class Wish(Schema):
    """How a member wants to split its purchases, or its sales, between community and grid."""

    utility: Literal["cobb_douglas", "perfect_complements", "perfect_substitutes"] = "cobb_douglas"
    """The form of its utility."""
    community: ShareSeries | None = None
    """The share that it wants to trade with the community."""
    rule: Literal["price", "weather", "availability"] | None = None
    """Derives the share in each slot, in place of `community`."""
    own_price: Positive | None = None
    """For the `price` rule, its own marginal cost. The default is midway between buy and sell."""

    def faults(self) -> Iterator[Fault]:
        if (self.community is None) == (self.rule is None):
            yield (), "give either community or rule"
        if self.own_price is not None and self.rule != "price":
            yield ("own_price",), "only the price rule uses this"


class Preferences(Schema):
    """A member's wishes in the `preference` market."""

    buy: Wish | None = None
    """For what it consumes."""
    sell: Wish | None = None
    """For what it produces."""


class PreferenceKeys(MemberKeys):
    preferences: Preferences | None = None
    """Its wishes."""
