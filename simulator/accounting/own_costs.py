"""Costs that nobody sends a bill for: fuel and wear, investments, and demand that went unserved."""

from typing import NamedTuple

import numpy as np

from markets.basics.accounts import RUNNING_COSTS
from markets.basics.series import Array
from markets.basics.tolerances import without_dust
from markets.kit.data.clearing import Charge, Dispatch
from simulator.accounting.settlement import LOST_LOAD_ITEMS
from simulator.scenario.schema.settings import Imbalance


class Missed(NamedTuple):
    """By member, in kWh."""

    unserved: Array
    shed: Array
    """What a market chose to shed."""
    replacement: Array
    """The electricity that would have served what went unserved."""


def missed_kwh(metered: Dispatch) -> Missed:
    hours, missed = metered.horizon.hours, np.zeros((len(Missed._fields), len(metered.offers)))
    unserved, shed, replacement = missed
    for row, (offer, records) in enumerate(zip(metered.offers, metered.schedules, strict=True)):
        for device, record in zip(offer.devices, records, strict=True):
            if kwh := device.unserved_kwh(record, hours):
                unserved[row] += kwh
                replacement[row] += device.replacement_kwh(record, hours)
            if kwh := device.shed_kwh(record, hours):
                shed[row] += kwh
    return Missed(*without_dust(missed, metered.active_kwh))


def own_costs(
    metered: Dispatch, missed: Missed, imbalance: Imbalance, capital: Array
) -> list[Charge]:
    """Unless the scenario sets a value of lost load, the missing energy is charged as well."""
    given = "lost_load_value" in imbalance.model_fields_set
    energy_price = 0.0 if given else np.maximum(metered.tariffs.buy.mean(axis=1), 0)
    lost = imbalance.lost_load_value * missed.unserved, energy_price * missed.replacement
    costs = {"running_cost": metered.running_cost, "capital": capital}
    costs |= dict(zip(LOST_LOAD_ITEMS, lost, strict=True))
    return [Charge(item, RUNNING_COSTS, amounts) for item, amounts in costs.items()]
