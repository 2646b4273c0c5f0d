"""What a plan that looks past midnight hands on to the day that is cleared."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from markets.basics.digest import digest
from markets.basics.horizon import Horizon
from markets.basics.schema import alike
from markets.basics.series import Array
from markets.devices import Schedule
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer
from markets.kit.settlement.peaks import foreseen_peak
from markets.solvers import Effort


class FirstDay(NamedTuple):
    """One member's part in today's slots of a longer plan. It travels with the member's offer."""

    whole: Offer
    """The offer over all slots of that plan."""
    offer: Offer
    """As that plan cut it to today."""
    today: bytes
    """The digest of those slots and their prices."""
    longer: Sequence[Schedule]
    """Its devices' schedules, over all slots of that plan."""
    effort: Effort
    planned_together: int = 0
    """How many members the plan was made for, or 0 if it is the member's own."""
    price: Array | None = None
    """The plan's price in each slot, if the day is to keep it."""

    def schedules(self, slots: int) -> list[Schedule]:
        return [schedule.window(slice(slots)) for schedule in self.longer]

    def handed_on(self) -> Offer:
        return self.offer.replace(longer_plan=self)

    def holds_for(self, offer: Offer, today: bytes) -> bool:
        """Whether nothing has changed since, so that these schedules are still the best."""
        return today == self.today and self.is_of(self.whole, offer)

    def is_of(self, whole: Offer, cut: Offer) -> bool:
        """Whether the one offer was planned for, and the other is no more than its start."""
        return alike(whole, self.whole) and alike(cut.replace(longer_plan=None), self.offer)


def with_first_days(
    offers: Sequence[Offer],
    cut: Iterable[Offer],
    today: Horizon,
    longer: Dispatch,
    price: Array | None = None,
) -> list[Offer]:
    """The `cut` offers, each with its part of a longer plan that was made for all together."""
    slots = digest(today)
    return [
        FirstDay(whole, offer, slots, schedules, longer.effort, len(offers), price).handed_on()
        for whole, offer, schedules in zip(offers, cut, longer.schedules, strict=True)
    ]


def priced_first_days(offers: Sequence[Offer], today: Horizon) -> list[FirstDay]:
    """Each offer's part of a plan with prices, if there is one for just these offers."""
    slots = digest(today)
    holds = all(
        (first_day := offer.longer_plan)
        and first_day.price is not None
        and first_day.planned_together == len(offers)
        and first_day.holds_for(offer, slots)
        for offer in offers
    )
    return [offer.longer_plan for offer in offers] if holds else []


def after_longer_plan(effort: Effort, offers: Sequence[Offer]) -> Effort:
    """A day is no more optimal than the community's plan that set its levels at midnight."""
    first_day = offers[0].longer_plan if offers else None
    if effort.status != "optimal" or not (first_day and first_day.planned_together):
        return effort
    status = first_day.effort.status
    return effort if status == "optimal" else replace(effort, status=status, gap=float("nan"))


def with_foreseen_peak(today: Horizon, cut: Sequence[Offer]) -> Horizon:
    """Today, with the month's peak that the longer plans will come to anyway."""
    return replace(today, peak_paid_kw=max(today.peak_paid_kw, foreseen_peak(cut)))
