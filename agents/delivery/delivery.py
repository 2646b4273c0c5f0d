"""One member's way through one delivery day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.delivery.dispatch import Setpoints, as_planned, deliver, joined
from agents.delivery.envelopes import within
from agents.delivery.floors import duty_floor
from markets.basics.horizon import Horizon
from markets.basics.schema import alike
from markets.basics.series import Array
from markets.basics.tolerances import LIMIT_TOL, SOLVER_TOL
from markets.devices import Schedule
from markets.kit.data.offer import Limits, Offer


@dataclass(frozen=True)
class Outage:
    """Slots of the run in which a device, or with `device` None the connection, is unavailable."""

    device: int | None
    start: int
    stop: int

    def applied_to(self, offer: Offer, first: int) -> Offer:
        """The offer, whose slots start at `first`, under this outage."""
        slots = first + np.arange(len(offer.power_range()[0]))
        working = (slots < self.start) | (slots >= self.stop)
        if working.all():
            return offer
        if self.device is None:
            before = True if offer.connected is None else offer.connected
            return offer.replace(connected=working & before)
        devices = list(offer.devices)
        failed = devices[self.device]
        devices[self.device] = failed.replace(available=failed.available * working)
        return offer.replace(devices=tuple(devices))


class Delivery:
    """The plan that a member follows, and what its real devices have done so far.

    While the plan was made for the real devices themselves, delivery has nothing to compute.
    Any other plan is tried once for the whole day, and delivered piece by piece only if it fails.
    """

    def __init__(
        self,
        horizon: Horizon,
        truth: Offer,
        planned: Offer,
        plan: Sequence[Schedule],
        absorb: bool,
        envelope: Limits | None = None,
        foreseen: bool = False,
    ) -> None:
        """`foreseen` says that `planned` is the start of a longer offer of the real devices."""
        self.envelope = envelope
        truth = within(truth, envelope) if envelope else truth
        self.horizon, self.truth, self.plan, self._absorb = horizon, truth, plan, absorb
        self.slot = 0
        made_for_truth = (foreseen and not envelope) or alike(planned, truth)
        obedient = all(hasattr(device.deliver, "follows_plans") for device in truth.devices)
        self.exact = made_for_truth and obedient
        self.disturbed = False
        self._planned = planned
        self._done: list[Schedule] = []
        self._wanted: list[Schedule] = []
        self._floors: list[Array | None] = []
        self._whole_day: Sequence[Schedule] | None = plan
        """The records of all slots, for as long as nothing surprises."""
        if not self.exact:
            pairs = zip(truth.devices, planned.devices, strict=True)
            self.truth = truth.replace(devices=tuple(d.replace(call=p.call) for d, p in pairs))
            if planned.connected is not None:  # Islanding that the plan itself chose.
                others = True if truth.connected is None else truth.connected
                self.truth = self.truth.replace(connected=planned.connected & others)
            self._wanted = _intents(planned, plan)
            self._set_floors()
            asked = Setpoints(self._wanted, self._floors, self.truth.limits, None)
            devices, tolerance_kw = self.truth.devices, LIMIT_TOL * truth.size_kw
            self._whole_day = as_planned(devices, asked, plan, horizon.hours, tolerance_kw)

    @property
    def done(self) -> Sequence[Schedule]:
        """Each device's record up to the present slot."""
        if self._whole_day is None:
            return self._done
        if self.slot == self.horizon.slots:
            return self._whole_day
        return [record.window(slice(self.slot)) for record in self._whole_day] if self.slot else []

    @property
    def planned_kw(self) -> Array:
        """The net power of the plan, whether or not it is firm."""
        return sum([plan.power for plan in self.plan], np.zeros(self.horizon.slots))

    @property
    def metered_kw(self) -> Array:
        """The net power in the slots that have ended."""
        return sum((record.power for record in self.done), np.zeros(self.slot))

    def rest(self) -> Offer:
        """The member's true offer in the slots still to come, from its devices' present state."""
        truth, done, slot = self.truth, self.done, self.slot
        if not done:
            return truth
        pairs = zip(truth.devices, done, strict=True)
        devices = tuple(device.after(record, self.horizon.hours) for device, record in pairs)
        return truth.replace(devices=()).window(slice(slot, None)).replace(devices=devices)

    def deliver(self, until: int) -> None:
        """Deliver the slots before `until`."""
        if until <= self.slot:
            return
        if self._whole_day is None and self.plan:
            net_kw = self.planned_kw if self._absorb else None
            asked = Setpoints(self._wanted, self._floors, self.truth.limits, net_kw)
            asked = asked.window(slice(self.slot, until))
            devices = [device.window(slice(until - self.slot)) for device in self.rest().devices]
            fresh = deliver(devices, asked, self.horizon.hours, SOLVER_TOL * self.truth.size_kw)
            self._done = joined(self._done, fresh)
        self.slot = until

    def apply_outage(self, outage: Outage) -> None:
        self._leave_plan()
        self.truth, self.disturbed = outage.applied_to(self.truth, self.horizon.first), True
        self._set_floors()

    def revise(self, planned: Offer, plan: Sequence[Schedule]) -> None:
        """Follow a new plan from the present slot on."""
        self._leave_plan()
        past = slice(self.slot)
        self._wanted = joined([s.window(past) for s in self._wanted], _intents(planned, plan))
        self.plan = joined([s.window(past) for s in self.plan], plan)
        self._set_floors()

    def confine(self, envelope: Limits) -> None:
        """Obey a new envelope from the present slot on. It may cover later days too."""
        if self.envelope:
            if not self.exact:
                self._leave_plan()
            rest = envelope.window(slice(self.horizon.slots - self.slot))
            self.envelope = Limits(*np.hstack([self.envelope.window(slice(self.slot)), rest]))
            self.truth = within(self.truth, self.envelope)

    def _set_floors(self) -> None:
        """Floors change only with a plan or an outage, not with when delivery is looked at."""
        if not (self._absorb or self.truth.limited):
            self._floors = [None] * len(self.plan)
        elif self.slot < self.horizon.slots:
            rest, span = self.rest(), slice(self.slot, None)
            horizon = self.horizon.window(span)
            spare_kw = rest.limits.most_in + self.planned_kw[span]
            pairs = zip(rest.devices, [plan.window(span) for plan in self.plan], strict=True)
            floors = [duty_floor(*pair, horizon, spare_kw, self._absorb) for pair in pairs]
            self._floors = [f if f is None else np.r_[np.zeros(self.slot), f] for f in floors]

    def _leave_plan(self) -> None:
        self._done, self._whole_day = list(self.done), None
        if self.exact:
            self._wanted = _intents(self._planned, self.plan)
            self.exact = False

    def attainable_plan(self) -> list[Schedule]:
        """The rest of the plan, as far as the devices' present state allows it."""
        pairs = zip(self.rest().devices, self.plan, strict=True)
        return [d.deliver(s.window(slice(self.slot, None)), self.horizon.hours) for d, s in pairs]

    def last_records(self) -> Sequence[Schedule]:
        """Each device's record of the day, with what it expects of the slots still to come."""
        if self._whole_day is not None:
            return self._whole_day
        ended = self.slot == self.horizon.slots
        return self._done if ended else joined(self._done, self.attainable_plan())


def _intents(planned: Offer, plan: Sequence[Schedule]) -> list[Schedule]:
    return [device.intent(own) for device, own in zip(planned.devices, plan, strict=True)]
