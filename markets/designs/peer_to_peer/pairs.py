"""Who may sell to whom and when, how far apart they are, and what the seller is worth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from markets.kit import Array, Offer


class Pairs(NamedTuple):
    """An entry for each trade that is possible. Members are given by their places."""

    seller: Array
    buyer: Array
    slot: Array
    km: Array
    """The distance between the two."""
    premium: Array
    """What a kWh from this seller is worth to the buyer, beyond its price."""

    def only(self, marked: Array) -> "Pairs":
        return Pairs._make(column[marked] for column in self)


def has_attribute(offer: Offer, wanted: str) -> bool:
    """`green` asks for any value but 0, false or no text, and `source=solar` for that text."""
    if wanted in offer.attributes:
        return bool(offer.attributes[wanted])
    name, _, text = wanted.partition("=")
    return name in offer.attributes and str(offer.attributes[name]) == text


def _partners(places: Array, nearest: int | None) -> tuple[Array, Array]:
    """Every ordered pair of partners. Those as near as the last of the nearest count too."""
    count = len(places)
    if nearest is None or nearest >= count - 1:
        first, second = np.nonzero(~np.eye(count, dtype=bool))
        return first, second
    tree = scipy.spatial.KDTree(places)
    distances, _ = tree.query(places, [nearest + 1])
    near = tree.query_ball_point(places, distances[:, 0] * (1 + 1e-9))
    own, other = np.repeat(np.arange(count), list(map(len, near))), np.concatenate(near)
    codes = np.unique(np.r_[own * count + other, other * count + own])
    return np.divmod(codes[codes // count != codes % count], count)


def _premiums(offers: Sequence[Offer], seller: Array, buyer: Array) -> Array:
    premium = np.zeros(len(seller))
    for wanted in sorted({wanted for offer in offers for wanted in offer.premiums}):
        worth = np.array([offer.premiums.get(wanted, 0.0) for offer in offers])
        has = np.array([has_attribute(offer, wanted) for offer in offers])
        premium += worth[buyer] * has[seller]
    return premium


def possible_trades(offers: Sequence[Offer], nearest: int | None) -> Pairs:
    """Those between partners, in the slots in which one can have a surplus and the other a need."""
    places = np.array([offer.position or (0.0, 0.0) for offer in offers])
    seller, buyer = _partners(places, nearest)
    km = np.linalg.norm(places[seller] - places[buyer], axis=1)
    premium = _premiums(offers, seller, buyer)
    ranges = np.array([np.subtract(offer.power_range(), offer.standing) for offer in offers])
    # Dust from an earlier gate must not add a trade, since that shifts the ranking of ties.
    sizes = np.array([[offer.size_kw] for offer in offers])
    dust = 1e-6 * np.minimum(sizes, np.median(sizes))
    may_buy, may_sell = ranges[:, 0] < -dust, ranges[:, 1] > dust
    pair, slot = np.nonzero(may_sell[seller] & may_buy[buyer])
    return Pairs(seller[pair], buyer[pair], slot, km[pair], premium[pair])
