"""Wraps and watches a device's own methods, so that the obvious way to write them is right."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pyomo.core as pyo

from markets.basics.pyomo_types import Block, Parameters
from markets.basics.schema import Schema
from markets.basics.series import Array
from markets.solvers.compiler.parameters import declare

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


def follows_plans(deliver: _Method) -> _Method:
    """Mark a `deliver` that keeps any plan that was made for the device as it really is.

    It is then not called while nothing surprises, which is quicker.
    """
    vars(deliver)["follows_plans"] = True
    return deliver


def resting_in_outages(power_range: Callable) -> Callable:
    """A `power_range`, with a value for each slot and with none of it in an outage."""

    @wraps(power_range)
    def in_each_slot(device: Any) -> tuple[Array, Array]:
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


def values_read(device: Schema, define: Callable[[Any], object]) -> Hashable:
    """The fields that `define` builds into a model. Only equal values may share that model."""
    reads = _READS.setdefault(type(device), _Reads(set(), set()))

    def values() -> Hashable:
        return tuple((name, _frozen(vars(device)[name])) for name in sorted(reads.fields))

    if values() not in reads.tried:
        reads.fields.update(_fields_read(device, define))
        if len(reads.tried) > _MOST_REMEMBERED:
            reads.tried.clear()
        reads.tried.add(values())
    return values()


def _fields_read(device: Schema, define: Callable[[Any], object]) -> set[str]:
    """It watches `define` run on a copy that must ask for every field."""
    read: set[str] = set()

    def lend(name: str) -> Any:
        read.add(name)
        return vars(device)[name]

    watched = device.replace()
    vars(watched).clear()
    vars(watched)["_lend"] = lend
    try:
        define(watched)
    except Exception:  # If the fault is not the copy's, building the real model will show it.
        return set(type(device).model_fields)
    return read


def trial_block(data: Parameters) -> Block:
    """A block whose parameters hold these numbers, on which a `define` can be tried."""
    block = pyo.ConcreteModel()
    declare(block, data)
    for name, values in data.items():
        for parameter, value in zip(block.component(name).values(), np.ravel(values), strict=True):
            parameter.value = float(value)
    return block
