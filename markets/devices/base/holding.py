"""What devices that hold energy share when plans look past midnight."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Self

import pyomo.core as pyo
from pydantic import SkipValidation

from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Expression
from markets.basics.rates import Rates
from markets.basics.schema import internal
from markets.basics.series import Array
from markets.devices.base.device import Device, Surroundings
from markets.devices.base.schedule import Schedule
from markets.solvers import resting

_REFILL_MARKUP = 1.25
"""How much dearer than its dearest slot a plan takes the time beyond its end to be."""
_NEAR_END_HOURS = 7 * 24
"""From so long before the run's end, a surplus cannot be counted on to restore `final_kwh`."""


class TerminalPrices(NamedTuple):
    """The prices per kWh of electricity by which a plan values what is stored at its end."""

    refill: float
    """Of making up for a level below `final_kwh`. With 0, that level does not count."""
    buy: float
    """The lowest at which its owner buys in the plan."""
    sell: float
    """The lowest at which its owner sells."""


def terminal_value(cost: float, saving: float) -> float:
    """The worth of a spare kWh that costs so much to store from a surplus, and later saves so much.

    Halfway between the two, a surplus is kept, any demand is served first, and nothing is bought
    for it. Fees on both trades leave it so for as long as storing pays at all.
    """
    return max((cost + saving) / 2, 0.0) if cost < saving else 0.0


class Holding(Device):
    """A device with a level of energy that one day hands to the next."""

    needed_kwh: SkipValidation[Any] = internal()
    """With look-ahead, the least in each slot from which it can keep the rest of the run."""
    allowed_kwh: SkipValidation[Any] = internal()
    """The most from which it can."""
    usable_kwh: SkipValidation[Any] = internal()
    """The most that the rest of the run can use. More has no terminal value."""
    run_slots: SkipValidation[int] = internal(0)
    owner_rates: SkipValidation[Rates | None] = internal()
    terminal_prices: SkipValidation[TerminalPrices | None] = internal()
    """Only a plan that looks ahead has them."""
    midnight_kwh: SkipValidation[float | None] = internal()
    """The level at which a longer plan ends these slots."""
    best_effort: SkipValidation[bool] = internal(False)

    def over(self, run: Horizon, around: Surroundings) -> Self:
        return self.replace(run_slots=run.slots, owner_rates=around.rates)

    def on(self, horizon: Horizon) -> Self:
        device = super().on(horizon)
        if not horizon.later:
            return device
        dearest = max(horizon.buy.max(), horizon.sell.max(), horizon.price)
        peak = 0.0 if horizon.monthly_peak else horizon.peak
        own = self.owner_rates
        tariff = (
            map(horizon.take, (own.gross_buy, own.net_sell)) if own else (horizon.buy, horizon.sell)
        )
        buy, sell = (float(prices.min()) for prices in tariff)
        hours_left = (self.run_slots - horizon.first - horizon.slots) * horizon.hours
        keeps_reserve = hours_left < _NEAR_END_HOURS or device.serves_demand
        refill = _REFILL_MARKUP * float(dearest) + peak if keeps_reserve else 0.0
        return device.replace(terminal_prices=TerminalPrices(refill, buy, sell))

    @property
    def serves_demand(self) -> bool:
        """Whether what it holds at midnight is there for a demand of its own, such as driving."""
        return False

    def deliver_above(self, wanted: Schedule, hours: float, floor_kwh: Array) -> Schedule:
        """As `deliver`, but it gives less or draws more where it would fall below a floor."""
        return self.deliver(wanted, hours)

    def until_midnight(self, plan: Schedule, slots: int) -> Self:
        level = None if plan.stored is None else plan.stored[slots - 1]
        return super().until_midnight(plan, slots).replace(midnight_kwh=level, terminal_prices=None)

    def shape(self) -> Hashable:
        return super().shape(), self.terminal_prices is None

    def state(self, done: Schedule) -> dict[str, Any]:
        return {} if done.stored is None else {"initial_kwh": float(done.stored[-1])}

    def attainable(self) -> Self:
        return self.replace(best_effort=True)

    def terminal_levels(self, final_kwh: float | None) -> tuple[float, float]:
        """The level that a plan should end with, and how much above it has a terminal value."""
        prices = self.terminal_prices
        usual = (final_kwh or 0.0) if prices and prices.refill else 0.0
        return usual, 0.0 if self.usable_kwh is None else max(self.usable_kwh[-1] - usual, 0.0)

    def define_terminal_value(self, block: Block, last_level: Expression) -> None:
        """Each unit below `usual_level` costs `refill_cost`, and each above earns `spare_value`."""
        if self.terminal_prices is None:
            return
        block.lacking = pyo.Var([0], bounds=(0, block.usual_level))
        block.spare = pyo.Var([0], bounds=(0, block.spare_room))
        resting(block.lacking, None)
        resting(block.spare, None)
        lacking, spare = block.lacking[0], block.spare[0]
        block.terminal_level = pyo.Constraint(
            expr=last_level + lacking - spare >= block.usual_level
        )
        block.cost += block.refill_cost * lacking - block.spare_value * spare
