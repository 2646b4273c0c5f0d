"""Members: they own devices, forecast, make offers, deliver and learn."""

from collections.abc import Sequence
from copy import copy
from dataclasses import astuple, dataclass
from functools import partial
from math import ceil
from typing import Any, NamedTuple, cast

import mesa
import numpy as np

from agents.behaviour.contacts import Contact
from agents.behaviour.peer_effects import Adopting
from agents.behaviour.situation import Choice
from agents.behaviour.stack import Conduct
from agents.community import Community, Process
from agents.delivery import envelopes, rest_of_day
from agents.delivery.delivery import Delivery, Outage
from agents.delivery.envelopes import Rating
from agents.forecasting.expectation import Forecaster
from agents.forecasting.forecasts import Forecast
from agents.members.description import Description
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.devices import Schedule
from markets.kit.data.offer import Limits, Offer
from markets.kit.data.tariffs import own_peak_terms
from markets.kit.settlement.peaks import highest_import
from markets.network.envelopes import Request

_ACCOUNTS = "lead", "cost", "standalone_cost", "gain", "total_cost", "total_gain", "_yesterdays_kw"

Plan = tuple[Offer, Any]
"""The offer that a clearing planned for, and its schedules."""


@dataclass(frozen=True)
class Intention:
    """What a member believes of some slots, and what it declares."""

    believed: Offer
    declared: Offer


class _RealDay(NamedTuple):
    basis: tuple
    """The slots, the state and the outages from which it was made."""
    offer: Offer


class Member(mesa.Agent):
    """A member of the community, or the twin of one, which trades with the grid alone."""

    model: Community

    def __init__(self, model: Community, description: Description, forecast: Forecast) -> None:
        super().__init__(model)
        self.name = description.name
        self.device_names = description.device_names
        self.shared = description.shared
        self.conduct = Conduct(self.name, model.root_seed)
        self.adopted: dict[int, int] = {}
        """The first slot of each device that it has adopted, by that device's number."""
        self.take_on(description, forecast)
        self.cost = self.standalone_cost = self.gain = 0.0
        """On its last settled day."""
        self.total_cost = self.total_gain = 0.0
        self.belongs = True
        self.state: list[dict[str, Any]] = [{} for _ in description.devices]
        """Its devices' state at the next midnight: expected until then, and then real."""
        self.outages: list[Outage] = []
        self.lead = 0.0
        """By how much its plans have cost less than its twin's, so far in the run."""
        self.delivery: Delivery
        self._expected_end: Sequence[Schedule] = ()
        self._delivers = False
        self._yesterdays_kw = 0.0

    def take_on(self, description: Description, forecast: Forecast) -> None:
        """Take on devices, behaviours and a forecast."""
        self.assets = self.model.market.equip(description.offer())
        """Its true devices and its keys, over the whole run."""
        self.own(self.adopted)
        self.conduct.take_on(description.behaviour, self.attributes)
        self._prospects = description.prospects
        ratings = [Rating.of(self.assets.devices[n], self.model.run) for _, n in self._prospects]
        self.prospect_kw = max([rating.given_kw for rating in ratings], default=0.0)
        """The most that a device which it may adopt gives."""
        self.forecast = description.forecast or forecast
        self.absorbs = description.absorb_errors
        self._ratings: list[Rating] = []
        self._twin: Member | None = None
        self._real: _RealDay | None = None
        self._expected: Offer | None = None

    def pair_with(self, twin: "Member") -> None:
        """On a day that both start alike, it takes the twin's view and spares the work."""
        if all(a is b for a, b in zip(self.assets.devices, twin.assets.devices, strict=True)):
            self._twin = twin

    # What can be read

    @property
    def attributes(self) -> dict[str, Any]:
        return self.assets.attributes

    @property
    def position(self) -> tuple[float, float] | None:
        return self.assets.position

    @property
    def power_kw(self) -> float:
        """Its net export in the last slot that has ended."""
        records = self._records()
        return sum(float(r.power[-1]) for r in records) if records else self._yesterdays_kw

    @property
    def stored_kwh(self) -> float:
        """What all its devices held at the end of that slot."""
        return sum(self.stored_by_device())

    def stored_by_device(self) -> list[float]:
        if records := self._records():
            return [0.0 if r.stored is None else float(r.stored[-1]) for r in records]
        if self._delivers:
            return [device.start_kwh for device in self.delivery.truth.devices]
        pairs = zip(self.assets.as_owned(self.model.run).devices, self.state, strict=True)
        return [device.replace(**state).start_kwh for device, state in pairs]

    def _records(self) -> Sequence[Schedule]:
        """Today's, up to now. They come from a copy, so that looking changes nothing."""
        if not self._delivers:
            return []
        delivery = copy(self.delivery)
        delivery.deliver(int(self.model.slot) - delivery.horizon.first)
        return delivery.done

    # Offers

    def expect_day(self, day: int, horizon: Horizon) -> Offer:
        """Its devices as it expects them at a day-ahead gate."""
        twin = self._twin
        if twin and twin._real and twin._expected and twin._real.basis == self._basis(horizon):
            self._real, self._expected = twin._real, twin._expected
        else:
            self._expected = self._expectation(self._real_day(horizon), day, horizon)
        return self._expected

    def expect_rest(
        self, day: int, horizon: Horizon, standing_kw: Array, in_market: bool = False
    ) -> Offer:
        """The same for the rest of the day, given the trades that stand.

        It has paid for its meter's peak so far, whether or not it is `in_market`.
        """
        delivery, run = self.delivery, self.model.run
        counts = own_peak_terms(self.assets.rates, run).counts(delivery.horizon)
        paid_kw = float(highest_import(delivery.metered_kw, counts[: delivery.slot]))
        rest = rest_of_day.remaining(delivery)
        if horizon.later:
            whole = self._real_day(run.looking_ahead(delivery.horizon))
            rest = rest_of_day.lengthened(rest, whole, delivery, horizon)
        elif horizon.look_ahead and horizon.first + horizon.slots < run.slots:
            rest = rest_of_day.ending_as(rest, self._expected_end, horizon.slots)
        standing_kw = np.r_[standing_kw, np.zeros(horizon.slots - horizon.today)]
        rest = rest.replace(standing=standing_kw, peak_paid_kw=paid_kw)
        return self._expectation(rest, day, horizon)

    def request(self, expected: Offer, horizon: Horizon) -> Request:
        """What it tells the DSO that it needs, wants, and could ever use."""
        devices = self.assets.devices
        self._ratings = self._ratings or [Rating.of(device, self.model.run) for device in devices]
        ratings = [
            rating if device.owned_from <= horizon.first else Rating(0.0, 0.0)
            for device, rating in zip(devices, self._ratings, strict=True)
        ]
        sets_kvar = self.model.market.sets_kvar
        return envelopes.request(expected, ratings, horizon, self.forecast.errs, sets_kvar)

    def intend(
        self, expected: Offer, day: int, horizon: Horizon, envelope: Limits | None
    ) -> Intention:
        """Decide on an offer."""
        if envelope and envelopes.could_leave(expected, envelope):
            expected = envelopes.within(expected, envelope)
        believed = self._feasible(expected, horizon)
        return Intention(believed, self._declare(believed, day, horizon))

    @property
    def has_news(self) -> bool:
        """Whether it may know more now than when it made its day-ahead offer."""
        return self.forecast.errs or self.delivery.disturbed

    def _basis(self, horizon: Horizon) -> tuple:
        self.outages = [outage for outage in self.outages if outage.stop > horizon.first]
        return horizon.first, horizon.slots, self.state, list(self.outages)

    def _real_day(self, horizon: Horizon) -> Offer:
        """Its devices on a day, from `state`, under the outages known so far."""
        basis = self._basis(horizon)
        if self._real is None or self._real.basis != basis:
            offer = self.assets.as_owned(horizon).on(horizon)
            if any(self.state):
                pairs = zip(offer.devices, self.state, strict=True)
                offer = offer.replace(devices=tuple([d.replace(**s) if s else d for d, s in pairs]))
            for outage in self.outages:
                offer = outage.applied_to(offer, horizon.first)
            self._real, self._expected = _RealDay(basis, offer), None
        return self._real.offer

    def _expectation(self, real: Offer, day: int, horizon: Horizon) -> Offer:
        if self.model.certain:
            return real
        forecaster = Forecaster(self.forecast, self.assets, self.device_names, self.model)
        return forecaster.expected(real, day, horizon)

    def _feasible(self, offer: Offer, horizon: Horizon) -> Offer:
        """A belief that overloads the connection is planned without it. Delivery still obeys it."""
        if self.model.certain or not offer.limited:
            return offer
        is_feasible = partial(self.model.market.alone.is_feasible, horizon=horizon)
        if is_feasible(offer):
            return offer
        if offer.envelope_in is not None and (wider := envelopes.widened(offer, is_feasible)):
            self.model.note(self.name, "envelope_too_tight", "it plans as near to it as it can")
            return wider
        self.model.note(self.name, "connection_overloaded", "expected; it plans without its limit")
        return offer.unlimited()

    def _declare(self, believed: Offer, day: int, horizon: Horizon) -> Offer:
        declared = self.conduct.declare(believed, day, horizon)
        if declared is believed:
            return declared
        return self._feasible(declared.replace(span=None).on(horizon), horizon)

    # Membership

    def set_membership(self, belongs: bool, why: str) -> None:
        if belongs != self.belongs:
            self.belongs = belongs
            self.model.note(self.name, "joined" if belongs else "left", why)

    def consider_membership(self, day: int, horizon: Horizon) -> None:
        if self.conduct.behaviours:
            wish = self.conduct.wants_to_belong(self.belongs, day, horizon)
            self.set_membership(wish, f"by choice, from {horizon.start:%Y-%m-%d}")

    # Adoption

    @property
    def prospects(self) -> dict[int, int]:
        """The devices that it may still adopt, by the number of the behaviour that decides."""
        return {by: number for by, number in self._prospects if number not in self.adopted}

    def choose_devices(self, day: int, horizon: Horizon) -> list[int]:
        prospects, chosen = self.prospects, []
        for by, (behaviour, situation) in enumerate(self.conduct.situations(day, horizon)):
            if by in prospects and cast(Adopting, behaviour).installs(situation):
                situation.memory["adopted"] = True
                chosen.append(prospects[by])
        return chosen

    def own(self, adopted: dict[int, int]) -> None:
        """Have the devices of these numbers, each from a slot on."""
        self.adopted = self.adopted | adopted
        devices = list(self.assets.devices)
        for number, first_slot in adopted.items():
            devices[number] = devices[number].replace(owned_from=first_slot)
        self.assets = self.assets.replace(devices=tuple(devices))

    def shown(self, first_slot: int) -> Contact:
        """What its contacts see on the day that starts with this slot."""
        owned = {n: d for n, d in enumerate(self.assets.devices) if d.owned_from <= first_slot}
        choice = self.conduct.last_choice
        return Contact(
            self.name,
            self.gain if choice else None,
            *(choice or Choice(self.belongs)),
            devices=tuple([device.kind for device in owned.values()]),
            installed=tuple(
                [d.kind for n, d in owned.items() if d.owned_from or n in self.adopted]
            ),
            sells=any(device.role != "consumes" for device in owned.values()),
        )

    # Delivery

    def begin_day(
        self, horizon: Horizon, plan: Plan, at_gate: dict[str, Any], envelope: Limits | None
    ) -> None:
        """Start to follow a plan. `at_gate` is its snapshot from when it made the offer."""
        news = len(self.outages) > len(at_gate["outages"])
        truth = self._real_day(horizon)
        self.delivery = Delivery(horizon, truth, *plan, self.absorbs, envelope)
        self._delivers = True
        self.delivery.disturbed = news or _differ(
            self.state, at_gate["state"], SOLVER_TOL * truth.size_kw
        )

    def deliver(self) -> None:
        """Deliver every slot that has ended."""
        until = int(self.model.slot) - self.delivery.horizon.first
        self.delivery.deliver(until)

    def take_stock(self) -> None:
        """Deliver up to now, and work out the state at midnight."""
        self.deliver()
        self._expected_end = self.delivery.last_records()
        pairs = zip(self.delivery.truth.devices, self._expected_end, strict=True)
        self.state = [device.state(record) for device, record in pairs]

    def outage(
        self, event: str, device: int | None, start: float, hours: float, day: Horizon
    ) -> Process:
        """Lose a device, or with None the connection, for every slot that the outage touches."""
        model, end = self.model, start + 3600 * hours
        if start >= day.time(day.slots).timestamp() or end <= day.start.timestamp():
            return
        yield from model.until(start)
        what = "" if device is None else f"{self.device_names[device]} "
        model.note(self.name, event, f"{what}for {hours:g} h")
        stop = ceil(round((end - model.began) / (3600 * day.hours), 6))
        outage = Outage(device, int(model.slot), stop)
        self.deliver()
        self.outages.append(outage)
        self.delivery.suffer(outage)

    def take_bill(self, cost: float, standalone_cost: float, gain: float, last_kw: float) -> None:
        self.cost, self.standalone_cost, self.gain = cost, standalone_cost, gain
        self.total_cost += cost
        self.total_gain += gain
        self._yesterdays_kw = last_kw

    # Checkpoints

    def snapshot(self) -> dict[str, Any]:
        return {
            "belongs": self.belongs,
            **{key: getattr(self, key) for key in _ACCOUNTS},
            "state": self.state,
            "conduct": self.conduct.snapshot(),
            "adopted": list(self.adopted.items()),
            "outages": [astuple(outage) for outage in self.outages],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.belongs, self.state = snapshot["belongs"], snapshot["state"]
        for key in _ACCOUNTS:
            setattr(self, key, snapshot[key])
        self.conduct.restore(snapshot["conduct"])
        self.own(dict(snapshot["adopted"]))
        self.outages = [Outage(*outage) for outage in snapshot["outages"]]


def _differ(states: list[dict[str, Any]], others: list[dict[str, Any]], dust: float) -> bool:
    for state, other in zip(states, others, strict=True):
        for key, value in state.items():
            was = other.get(key)
            numbers = isinstance(value, float) and isinstance(was, float)
            if abs(value - was) > dust if numbers else value != was:
                return True
    return False
