"""Finds out what a device leaves unsaid, so that the obvious way to write it is right."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from markets.basics.errors import OfferError
from markets.basics.pyomo_types import Block
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING
from markets.devices.base.schedule import Schedule
from markets.solvers.compiler.parameters import declare

if TYPE_CHECKING:
    from markets.devices.base.device import Device

_MOST_REMEMBERED = 10_000
_Method = TypeVar("_Method", bound=Callable)


def heeds_outages(power_range: _Method) -> _Method:
    """Mark a `power_range` that gives arrays over the slots, which are 0 where `available` is.

    It is then not wrapped, which is quicker.
    """
    vars(power_range)["heeds_outages"] = True
    return power_range


def parametric(define: _Method) -> _Method:
    """Mark a `define` that reads only `parameters`, and the fields that `shape` tells apart.

    It is then not watched, which is quicker, and only `running_cost` says what is billed.
    """
    vars(define)["parametric"] = True
    return define


def resting_in_outages(power_range: Callable) -> Callable:
    """A `power_range`, with a value for each slot and with none of it in an outage."""

    @wraps(power_range)
    def in_each_slot(device: "Device") -> tuple[Array, Array]:
        lowest, highest, available = np.broadcast_arrays(*power_range(device), device.available)
        return np.where(available > 0, lowest, 0.0), np.where(available > 0, highest, 0.0)

    return in_each_slot


# The fields that `define` reads


class _Reads(NamedTuple):
    fields: set[str]
    tried: set[Hashable]
    """The values of those fields at which `define` was seen to read no others."""


_READS: WeakKeyDictionary[type, _Reads] = WeakKeyDictionary()


def _frozen(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, dict):
        return _frozen(list(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    return _frozen(vars(value)) if hasattr(value, "model_fields_set") else repr(value)


def own_numbers(device: "Device") -> Hashable:
    """The values that its `define` builds into a model. Only equal ones may share that model."""
    reads = _READS.setdefault(type(device), _Reads(set(), set()))

    def values() -> Hashable:
        return tuple((name, _frozen(vars(device)[name])) for name in sorted(reads.fields))

    if values() not in reads.tried:
        reads.fields.update(_fields_read(device))
        if len(reads.tried) > _MOST_REMEMBERED:
            reads.tried.clear()
        reads.tried.add(values())
    return values()


def _fields_read(device: "Device") -> set[str]:
    """It watches `define` run on a copy that must ask for every field."""
    read: set[str] = set()

    def lend(name: str) -> Any:
        read.add(name)
        return vars(device)[name]

    watched = device.replace()
    vars(watched).clear()
    vars(watched)["_lend"] = lend
    try:
        _defined(device, watched, 1.0)
    except Exception:  # If the fault is not the copy's, building the real model will show it.
        return set(type(device).model_fields)
    return read


def _defined(device: "Device", definer: "Device", hours: float) -> Block:
    block, data = pyo.ConcreteModel(), device.parameters(hours)
    declare(block, data)
    for name, values in data.items():
        for parameter, value in zip(block.component(name).values(), np.ravel(values), strict=True):
            parameter.value = float(value)
    definer.define(block, range(len(device.power_range()[0])), hours)
    return block


# Costs


def cost_in_model(device: "Device", schedule: Schedule, hours: float) -> float:
    """What the `cost` of its `define` comes to for a schedule."""
    block = _defined(device, device, hours)
    if isinstance(block.power, pyo.Var):
        for t, kw in enumerate(schedule.power.tolist()):
            block.power[t].fix(kw, skip_validation=True)
    terms = generate_standard_repn(block.cost)
    if not terms.is_constant():
        raise OfferError(
            f"the cost of a {device.kind} depends on more than its power, so it cannot be billed. "
            "Write running_cost(self, schedule, hours) to match the cost in define."
        )
    return float(terms.constant)


class CostCurve(NamedTuple):
    """In each slot, linear·d + quadratic·d² for d kW more than at a start, which costs `base`."""

    base: float
    linear: Array
    quadratic: Array


def cost_curve(device: "Device", start: Array, end: Array, hours: float) -> CostCurve:
    """Its `running_cost` between two powers, found by trying one slot at a time."""

    def cost(shares: Array) -> float:
        return device.running_cost(Schedule(start + shares * (end - start)), hours)

    slots, width = len(start), end - start
    base, each = cost(np.zeros(slots)), np.eye(slots)
    half, whole = (np.array([cost(share * one) - base for one in each]) for share in (0.5, 1.0))
    size = abs(whole).sum() + abs(half).sum()
    bend = 2 * whole - 4 * half
    bend[abs(bend) < 1e-12 * (size + abs(base))] = 0.0
    trial = 0.2 + 0.6 * np.sin(np.arange(slots)) ** 2
    expected = base + (whole - bend) @ trial + bend @ trial**2
    if bend.min() < 0 or not abs(cost(trial) - expected) <= ROUNDING * (size + abs(base)):
        raise OfferError(
            f"the running_cost of a {device.kind} must be linear or convex and quadratic in each "
            "slot's power. For another form, write define(self, block, slots, hours) as well."
        )
    width = np.where(width == 0, 1.0, width)
    return CostCurve(base, (whole - bend) / width, bend / width**2)
