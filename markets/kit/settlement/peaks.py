"""Peaks of net import, and each member's part of the community's."""

from collections.abc import Sequence

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import PEAK_TOL
from markets.basics.units import parts
from markets.devices import Schedule
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer
from markets.kit.data.tariffs import common_peak_terms, own_peak_terms


def highest_import(net_kw: Array, counts: Array) -> Array:
    """The highest net import along the last axis, in the slots that count, and at least 0."""
    return np.max(-net_kw * counts, axis=-1, initial=0.0)


def at_peak(net_kw: Array, counts: Array) -> Array:
    """The slots of some members' highest net import together, among those that count."""
    imported = -net_kw.sum(axis=0)
    highest = imported[counts].max(initial=-np.inf)
    return counts & (imported >= highest - PEAK_TOL * max(highest, abs(net_kw).max()))


def imports_at_peak(net_kw: Array, counts: Array) -> Array:
    """Each member's mean import in those slots."""
    slots = at_peak(net_kw, counts)
    return np.maximum(-net_kw[:, slots], 0).sum(axis=1) / max(slots.sum(), 1)


def within_own_peaks(shares_kw: Array, paid_kw: Array, own_kw: Array, drawn_kw: Array) -> Array:
    """Shares of a month's peak, so that nobody pays for more than its own highest import.

    Members take their kW along when they leave, so they must hold none that they never drew.
    The excess falls on those who have not paid for what they draw at the peak, `drawn_kw`.
    """
    kept = np.minimum(shares_kw, np.maximum(own_kw - paid_kw, 0))
    unpaid = np.maximum(drawn_kw - paid_kw - kept, 0)
    return kept + (shares_kw - kept).sum() * parts(unpaid, parts(shares_kw))


def until_midnight(offer: Offer, plans: Sequence[Schedule], longer: Horizon) -> Offer:
    """An offer cut to today, which need not avoid a month's peak that its longer plan foresees."""
    cut = offer.until_midnight(plans, longer.today)
    terms = own_peak_terms(offer.rates, longer)
    if not (terms.monthly and terms.price):
        return cut
    net_kw = sum([plan.power for plan in plans], np.zeros(longer.slots))
    later = (net_kw * longer.in_first("month") * terms.counts(longer))[longer.today :]
    paid_kw = max(offer.peak_paid_kw, float(-later.min()))
    return cut.replace(foreseen_kw=tuple(later.tolist()), peak_paid_kw=paid_kw)


def foreseen_peak(offers: Sequence[Offer]) -> float:
    """The community's, from offers that were cut so."""
    later = [offer.foreseen_kw for offer in offers if offer.foreseen_kw and not offer.own_meter]
    return float(np.max(-np.sum(later, axis=0), initial=0.0))


def own_peak_bills(dispatch: Dispatch) -> Array:
    """The charge on each member's own highest net import, beyond what is paid for."""
    offers, horizon = dispatch.offers, dispatch.horizon
    terms = {rates: own_peak_terms(rates, horizon) for rates in {offer.rates for offer in offers}}
    counts = {rates: own.counts(horizon) for rates, own in terms.items()}
    highest = highest_import(dispatch.net_kw, np.array([counts[offer.rates] for offer in offers]))
    prices = np.array([terms[offer.rates].price for offer in offers])
    return prices * np.maximum(highest - [offer.peak_paid_kw for offer in offers], 0)


def pooled_prices(dispatch: Dispatch) -> Array:
    """By member, what a kW of the community's peak costs with its own VAT."""
    tariffs = dispatch.tariffs
    return dispatch.horizon.peak * ((1 + tariffs.vat) / (1 + tariffs.common.vat))


def pooled_kw(dispatch: Dispatch) -> Array:
    """Each member's part of the rise of the community's peak, by its import at that peak."""
    horizon, pooled = dispatch.horizon, ~dispatch.tariffs.own_meter
    shares = np.zeros(len(pooled))
    if not (horizon.peak and pooled.any()):
        return shares
    net_kw, counts = dispatch.net_kw[pooled], common_peak_terms(horizon).counts(horizon)
    rise = max(highest_import(net_kw.sum(axis=0), counts) - horizon.peak_paid_kw, 0.0)
    drawn = imports_at_peak(net_kw, counts)
    shares[pooled] = rise * parts(drawn)
    if horizon.monthly_peak:
        paid = np.array([offer.peak_share_kw for offer in dispatch.offers])[pooled]
        earlier = np.array([offer.peak_paid_kw for offer in dispatch.offers])[pooled]
        own = np.maximum(earlier, highest_import(net_kw, counts))
        shares[pooled] = within_own_peaks(shares[pooled], paid, own, drawn)
    return shares


def peak_bill(dispatch: Dispatch) -> float:
    """The charge on the community's highest net import, less what is paid for already."""
    return float(pooled_kw(dispatch) @ pooled_prices(dispatch))


def peak_charges(dispatch: Dispatch) -> Array:
    """Each member's share of the community's peak, or else its own."""
    shared, own_meter = pooled_kw(dispatch) * pooled_prices(dispatch), dispatch.tariffs.own_meter
    return np.where(own_meter, own_peak_bills(dispatch), shared) if own_meter.any() else shared
