"""Names for Pyomo's objects, which gain their attributes while a model is built."""

from collections.abc import Callable
from typing import Any, TypeAlias

from markets.basics.series import Array

Block: TypeAlias = Any
"""A Pyomo model, or a block of one."""
Expression: TypeAlias = Any
"""A number, a variable, a sum of their multiples, or a relation between two such sums."""
Component: TypeAlias = Any
"""A Pyomo variable, parameter or constraint, with all its indices."""
Parameters: TypeAlias = dict[str, Any]
"""The numbers and arrays that become a block's mutable parameters, by name."""
Reader: TypeAlias = Callable[[Component], Array]
"""Gives the solved values of a Pyomo variable."""
