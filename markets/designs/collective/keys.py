"""What members tell the collective about themselves."""

from markets.basics.schema import Name, NonNegative, Schema
from markets.kit.data.member_keys import MemberKeys


class Weights(Schema):
    """A member's own dislike of each kind of trade, per kWh. It steers, and is not paid."""

    community: NonNegative = 0.0
    """On what it trades inside, either way."""
    grid_import: NonNegative = 0.0
    """On what it buys from the grid."""
    grid_export: NonNegative = 0.0
    """On what it sells to the grid."""


class CollectiveKeys(MemberKeys):
    neighbourhood: Name | None = None
    """Its part of the community, for the links."""
    weights: Weights | None = None
    """Its own weights on trade."""
