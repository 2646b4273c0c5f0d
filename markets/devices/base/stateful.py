"""A device that holds energy, and needs to state only its limits and its balance."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pyomo.core as pyo

from markets.basics.errors import OfferError
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression, Parameters
from markets.basics.schema import Fault, NonNegative
from markets.basics.series import Array
from markets.basics.tolerances import LIMIT_TOL, ROUNDING, STATE_TOL
from markets.devices.base.device import Breach, Device, Reader, Surroundings
from markets.devices.base.duty import Duty
from markets.devices.base.holding import Holding, terminal_value
from markets.devices.base.inspection import CostCurve, cost_curve, parametric
from markets.devices.base.schedule import Schedule
from markets.solvers import measured, never_both, resting

_USED_WITHIN_HOURS = 72
"""Heat leaks, so only what is used so soon after a plan's end has a terminal value."""


class _Balance(NamedTuple):
    """stored = kept · before + drift + per_drawn · kW drawn + per_given · kW given."""

    kept: Array
    drift: Array
    per_drawn: Array
    per_given: Array

    def gain(self, power: Any, slot: Any = slice(None)) -> Any:
        drawn, given = np.maximum(-power, 0), np.maximum(power, 0)
        return self.per_drawn[slot] * drawn + self.per_given[slot] * given

    @property
    def kwh_per_kw(self) -> float:
        return float(max(abs(self.per_drawn).max(), abs(self.per_given).max())) or 1.0


class _Reach(NamedTuple):
    missing: Array
    """In each slot, the kWh by which it must fall short. An overflow is negative."""
    fullest: float
    """The most that it can hold at the end."""


class StatefulDevice(Holding):
    """Write `power_range`, `stored_range` and `balance`, and `running_cost` if it has one.

    The balance must be linear in what was stored and in power. It may bend where power is 0.
    """

    initial_kwh: NonNegative = 0.0
    """What it holds when the run starts."""
    final_kwh: NonNegative | None = None
    """The least that it holds at the end of each day, or with `look_ahead` of the run. The default
    is `initial_kwh`."""

    def stored_range(self) -> tuple[Array | float, Array | float]:
        """The least and the most kWh that it may hold at the end of each slot."""
        raise NotImplementedError

    def balance(self, before: Array, power: Array, hours: float) -> Array:
        """The kWh at the end of each slot, from those at its start and the kW that it produces."""
        raise NotImplementedError

    @property
    def start_kwh(self) -> float:
        return self.initial_kwh

    @property
    def couples_slots(self) -> bool:
        return True

    def on(self, horizon: Horizon) -> Self:
        final_kwh = self.initial_kwh if self.final_kwh is None else self.final_kwh
        return super().on(horizon).replace(final_kwh=final_kwh)

    def over(self, run: Horizon, around: Surroundings) -> Self:
        if not run.look_ahead:
            return self
        device = self.on(run)
        needed, most = device._limits()
        needed[-1] = max(needed[-1], device.final_kwh or 0.0)
        usable = None
        if around.foreseen or not self.forecast_key:
            with suppress(OfferError):  # Its faults are told with their place.
                terms = device._balance(run.hours)
                gains = terms.drift + terms.gain(device._corners()).max(axis=0)
                for t in np.flatnonzero(terms.kept[1:] > 0)[::-1].tolist():
                    before = (needed[t + 1] - gains[t + 1]) / terms.kept[t + 1]
                    needed[t] = min(max(needed[t], before), most[t])
                used = np.maximum(-terms.drift - terms.gain(device._corners()[2]), 0)
                until = np.minimum(
                    np.arange(run.slots) + round(_USED_WITHIN_HOURS / run.hours), run.slots - 1
                )
                soon = np.cumsum(used)[until] - np.cumsum(used)
                usable = np.minimum(needed[-1] + soon, most)
        return super().over(run, around).replace(needed_kwh=needed, usable_kwh=usable)

    @property
    def serves_demand(self) -> bool:
        return bool((self._balance(1.0).drift < 0).any())

    def energy_duty(self, horizon: Horizon) -> Duty:
        terms, target, most = self._planned(horizon.hours)
        lowest, idle, highest = self._corners()
        return Duty(
            start_kwh=self.initial_kwh,
            kept=terms.kept,
            drift=terms.drift + terms.gain(idle),
            per_drawn=np.where(idle > 0, -terms.per_given, terms.per_drawn),
            per_given=np.where(idle < 0, terms.per_drawn, -terms.per_given),
            idle_kw=idle,
            most_drawn_kw=idle - lowest,
            most_given_kw=highest - idle,
            least_kwh=np.minimum(self._limits()[0], target),
            target_kwh=target,
            most_kwh=most,
        )

    # Its physics

    def _limits(self) -> tuple[Array, Array]:
        least, most = self.stored_range()
        return least + np.zeros_like(self.available), most + np.zeros_like(self.available)

    def _balance(self, hours: float) -> _Balance:
        """The terms of `balance`, found by trying it."""
        nothing = np.zeros_like(self.available)
        kw = self.size_kw or 1.0
        kwh = kw * hours

        def after(before: float, power: float) -> Array:
            return nothing + self.balance(nothing + before, nothing + power, hours)

        drift = after(0, 0)
        kept = (after(kwh, 0) - drift) / kwh
        terms = _Balance(kept, drift, (after(0, -kw) - drift) / kw, (after(0, kw) - drift) / kw)
        for before, power in ((2.7 * kwh, -0.4 * kw), (0.3 * kwh, 0.6 * kw)):
            error = after(before, power) - (kept * before + drift + terms.gain(power))
            if not abs(error).max() <= ROUNDING * (kwh + abs(drift).max()) or kept.min() < 0:
                raise OfferError(
                    f"the balance of a {self.kind} must be linear in what was stored and in "
                    "power, and rise with what was stored. It may bend only where power is 0."
                )
        return terms

    def _corners(self) -> Array:
        """The powers between which its balance is straight, in three rows."""
        lowest, highest = self.power_range()
        return np.array([lowest, np.clip(0, lowest, highest), highest])

    def _reach(self, terms: _Balance) -> _Reach:
        gains = terms.drift + terms.gain(self._corners())
        slots = zip(terms.kept, gains.min(axis=0), gains.max(axis=0), *self._limits(), strict=True)
        missing, emptiest, fullest = [], self.initial_kwh, self.initial_kwh
        for kept, least_gain, most_gain, least, most in slots:
            emptiest, fullest = kept * emptiest + least_gain, kept * fullest + most_gain
            missing.append(max(least - fullest, 0) - max(emptiest - most, 0))
            emptiest, fullest = min(max(emptiest, least), most), min(max(fullest, least), most)
        return _Reach(np.array(missing), fullest)

    def _planned(self, hours: float) -> tuple[_Balance, Array, Array]:
        """Its balance and limits in a plan, which after a disturbance asks only what can be."""
        terms, (least, most) = self._balance(hours), self._limits()
        final_kwh = (self.final_kwh or 0.0) if self.needed_kwh is None else self.needed_kwh[-1]
        if self.midnight_kwh is not None:
            final_kwh = self.midnight_kwh - STATE_TOL * most.max()
        if self.best_effort:
            reach = self._reach(terms)
            terms = terms._replace(drift=terms.drift + reach.missing)
            final_kwh = min(final_kwh, reach.fullest)
        least[-1] = max(least[-1], final_kwh)
        if self.allowed_kwh is not None and self.midnight_kwh is None and not self.best_effort:
            most[-1] = max(self.allowed_kwh[-1], least[-1])
        return terms, least, most

    def faults_over(self, run: Horizon) -> Iterator[Fault]:
        for number, day in enumerate([run] if run.look_ahead else map(run.window, run.days)):
            device = self.on(day)
            device = device.replace(initial_kwh=device.final_kwh) if number else device
            try:
                fault = device._first_fault(day)
            except OfferError as error:
                fault = (), str(error)
            if fault:
                yield fault
                return

    def limit_in_words(self, slot: int) -> str:
        """Its limit in a slot in which it fails, for the message."""
        return f"at its limit of {self.size_kw:.4g} kW"

    def _first_fault(self, day: Horizon) -> Fault | None:
        reach, (_, most) = self._reach(self._balance(day.hours)), self._limits()
        rounding = ROUNDING * (self.size_kw + most.max())
        if (wrong := abs(reach.missing) > rounding).any():
            slot = int(wrong.argmax())
            kwh = reach.missing[slot]
            return (), (
                f"at {day.label(slot)} it {'lacks' if kwh > 0 else 'overflows by'} {abs(kwh):.4g} "
                f"kWh, even {self.limit_in_words(slot)}. Give it more power or more room to store."
            )
        if reach.fullest < (self.final_kwh or 0.0) - rounding:
            return ("final_kwh",), (
                f"{day.time(day.slots - 1):%Y-%m-%d} must end with {self.final_kwh:g} kWh, but at "
                f"most {reach.fullest:.4g} kWh can be there. Lower this, or give it more power."
            )
        return None

    # In a model

    def parameters(self, hours: float) -> Parameters:
        terms, least, most = self._planned(hours)
        lowest, idle, highest = self._corners()
        unit = terms.kwh_per_kw  # In which what is stored is as large as a power.
        drawing, giving = (self._cost_curve(idle, end, hours) for end in (lowest, highest))
        (usual_kwh, spare_room), prices = self.terminal_levels(self.final_kwh), self.terminal_prices
        return {
            "idle": idle,
            "most_less": idle - lowest,
            "most_more": highest - idle,
            "least": least / unit,
            "most": most / unit,
            "initial": self.initial_kwh / unit,
            "kept": terms.kept,
            "drift": (terms.drift + terms.gain(idle)) / unit,
            "gain_by_less": np.where(idle > 0, -terms.per_given, terms.per_drawn) / unit,
            "gain_by_more": np.where(idle < 0, -terms.per_drawn, terms.per_given) / unit,
            "unit": unit,
            "usual_level": usual_kwh / unit,
            "refill_cost": prices.refill * hours if prices else 0.0,
            "spare_room": spare_room / unit,
            "spare_value": self._spare_value(terms, drawing, giving, hours) * unit,
            "idle_cost": drawing.base,
            "cost_of_less": -drawing.linear,
            "cost_of_more": giving.linear,
            "bend_of_less": drawing.quadratic,
            "bend_of_more": giving.quadratic,
        }

    def _spare_value(
        self, terms: _Balance, drawing: CostCurve, giving: CostCurve, hours: float
    ) -> float:
        """The terminal value of a kWh stored. What would leak in as many slots again is lost."""
        prices, (lowest, idle, highest) = self.terminal_prices, self._corners()
        fills = (lowest < idle) & (terms.per_drawn > 0)
        if prices is None or not fills.any():
            return 0.0
        cost, saving = (
            ((hours * price - drawing.linear)[fills] / terms.per_drawn[fills]).min()
            for price in (prices.sell, prices.buy)
        )
        if (empties := (highest > idle) & (terms.per_given < 0)).any():
            earned = (hours * prices.buy - giving.linear)[empties] / -terms.per_given[empties]
            saving = min(saving, earned.min())
        return terminal_value(cost, saving * min(terms.kept.prod(), 1.0))

    def _cost_curve(self, start: Array, end: Array, hours: float) -> CostCurve:
        if type(self).running_cost is Device.running_cost:
            return CostCurve(0.0, 0 * start, 0 * start)
        return cost_curve(self, start, end, hours)

    @parametric
    def define(self, block: Block, slots: range, hours: float) -> None:
        """Power is less or more than `idle`, which is the power nearest to 0."""
        less = block.less = pyo.Var(slots, bounds=lambda b, t: (0, b.most_less[t]))
        more = block.more = pyo.Var(slots, bounds=lambda b, t: (0, b.most_more[t]))
        block.level = pyo.Var(slots, bounds=lambda b, t: (b.least[t], b.most[t]))
        block.kwh = pyo.Var([0], bounds=(block.unit, block.unit))
        measured(block.kwh)
        resting(block.level, None)
        never_both(block, less, more)
        block.power = [block.idle[t] + more[t] - less[t] for t in slots]
        block.cost = block.idle_cost + pyo.quicksum(
            (block.cost_of_less[t] + block.bend_of_less[t] * less[t]) * less[t]
            + (block.cost_of_more[t] + block.bend_of_more[t] * more[t]) * more[t]
            for t in slots
        )
        self.define_terminal_value(block, block.level[slots[-1]])

        @block.Constraint(slots)
        def energy_balance(block: Block, t: int) -> Expression:
            """What is stored is what is kept of the slot before, plus what comes and goes."""
            before = block.level[t - 1] if t else block.initial
            gained = block.gain_by_less[t] * less[t] + block.gain_by_more[t] * more[t]
            return block.level[t] == block.kept[t] * before + block.drift[t] + gained

    def read(self, block: Block, value: Reader) -> Schedule:
        _, idle, _ = self._corners()
        power = idle + value(block.more) - value(block.less)
        return Schedule(power, value(block.level) * value(block.kwh))

    def breaches(self, schedule: Schedule, hours: float) -> Iterator[Breach]:
        yield from super().breaches(schedule, hours)
        if schedule.stored is None:
            yield "has no state", np.full_like(schedule.power, np.inf)
            return
        terms, least, most = self._planned(hours)
        before = np.r_[self.initial_kwh, schedule.stored[:-1]]
        missing = terms.drift - self._balance(hours).drift
        expected = self.balance(before, schedule.power, hours) + missing
        unit = max(terms.kwh_per_kw, 1.0)
        yield "breaks its balance", abs(schedule.stored - expected) / unit
        yield "holds too little", (least - schedule.stored) / unit
        yield "holds too much", (schedule.stored - most) / unit

    # In delivery

    def deliver(self, wanted: Schedule, hours: float) -> Schedule:
        """Like a thermostat, it leaves the plan where that would break its limits."""
        return self._run(np.clip(wanted.power, *self.power_range()), hours, self._limits())

    def deliver_above(self, wanted: Schedule, hours: float, floor_kwh: Array) -> Schedule:
        least, most = self._limits()
        aim = np.clip(floor_kwh, least, most), most
        return self._run(np.clip(wanted.power, *self.power_range()), hours, aim)

    def replacement_kwh(self, record: Schedule, hours: float) -> float:
        """What it would have drawn for the kWh that it lacked, in the slots in which it did."""
        if record.unserved is None or not record.unserved.any():
            return self.unserved_kwh(record, hours)
        stored_per_kwh = self._balance(hours).per_drawn / hours
        return hours * float(
            (record.unserved / np.where(stored_per_kwh > 0, stored_per_kwh, 1)).sum()
        )

    def cut_to(self, done: Schedule, power: Array, hours: float) -> Schedule:
        return self._run(power, hours, None)

    def habit(self, hours: float) -> Schedule:
        """It keeps its level for the end of the day."""
        least, most = self._limits()
        level = np.clip(self.final_kwh or 0.0, least, most)
        return self._run(self._corners()[1], hours, (level, most))

    def _run(self, wanted: Array, hours: float, aim: tuple[Array, Array] | None) -> Schedule:
        """What it does at the wanted power, or at another where it must keep within `aim`."""
        terms, corners, (least, most) = self._balance(hours), self._corners(), self._limits()
        dust = LIMIT_TOL * self.size_kw * terms.kwh_per_kw
        power, (stored, unserved) = wanted.copy(), np.zeros((2, len(wanted)))
        level = self.initial_kwh
        for t in range(len(power)):
            left = terms.kept[t] * level + terms.drift[t]
            level = left + terms.gain(power[t], t)
            if aim and abs((target := min(max(level, aim[0][t]), aim[1][t])) - level) > dust:
                gains = terms.gain(corners[:, t], t)
                order = gains.argsort()
                power[t] = np.interp(target - left, gains[order], corners[order, t])
                level = left + terms.gain(power[t], t)
            unserved[t] = max(least[t] - level, 0) / hours
            stored[t] = level = min(max(level, least[t]), most[t])
        return Schedule(power, stored, unserved=unserved)
