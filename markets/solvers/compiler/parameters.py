"""Pyomo's mutable parameters: those declared for each day's data, and a model's own."""

import sys
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from pyomo.common.numeric_types import RegisterNumericType

from markets.basics.errors import ClearingError
from markets.basics.pyomo_types import Block, Component


class Placeholder(float):
    """The value of a declared parameter while a model is built.

    One model serves many days and members, so no number taken from such a parameter may enter it.
    Arithmetic therefore gives the placeholder again, and a comparison is refused.
    """

    name: str

    def __new__(cls, name: str) -> Self:
        placeholder = super().__new__(cls, "nan")
        placeholder.name = name
        return placeholder

    def refusal(self) -> ClearingError:
        return ClearingError(
            f'the parameter "{self.name}" has no value while the model is built, since it changes '
            "with each day's data. Use the parameter itself, in a constraint or a bound."
        )

    def _compared(self, other: object = None) -> bool:
        # Pyomo compares a variable's value with its bounds, only to warn.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("pyomo.core.base."):
            return False
        raise self.refusal()

    def _combined(self, other: Any = None) -> Any:
        return self if other is None or isinstance(other, int | float) else NotImplemented

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__ = _compared
    __add__ = __sub__ = __mul__ = __truediv__ = __neg__ = __abs__ = _combined
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = _combined
    __hash__ = float.__hash__


RegisterNumericType(Placeholder)


def declare(block: Block, data: Mapping[str, Any]) -> None:
    """Give the block a mutable parameter for each number or array in `data`."""
    for name, value in data.items():
        index, placeholder = map(range, np.shape(value)), Placeholder(name)
        parameter = pyo.Param(*index, mutable=True, initialize=placeholder, within=pyo.Any)
        parameter.declared = value
        block.add_component(name, parameter)


def declared_values(parameter: Component) -> Any:
    """The numbers with which a parameter was declared, or None if it is a model's own."""
    if not hasattr(parameter, "declared"):
        return None
    for item in parameter.values():
        if type(item._value) is not Placeholder:
            raise ClearingError(
                f'the model sets the parameter "{item.name}", which each day\'s data overwrite. '
                "Change the data, or give the model a parameter of its own."
            )
    return np.ravel(parameter.declared)


def present_value(parameter: Component) -> float:
    """What a model's own parameter holds now, or NaN if that is no number."""
    value = parameter(exception=False)
    if isinstance(value, Placeholder):
        raise value.refusal()
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan
