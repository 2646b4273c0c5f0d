"""A model's coefficients as formulas of its parameters, evaluated many at a time."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import numeric_expr

from markets.basics.errors import ClearingError
from markets.basics.pyomo_types import Component, Expression
from markets.basics.series import Array
from markets.solvers.compiler.numbering import Numbering
from markets.solvers.compiler.parameters import Placeholder

_OPERATIONS: dict[type, Callable[..., Any]] = {
    numeric_expr.NegationExpression: operator.neg,
    numeric_expr.ProductExpression: operator.mul,
    numeric_expr.DivisionExpression: operator.truediv,
    numeric_expr.PowExpression: operator.pow,
    numeric_expr.SumExpression: lambda *terms: reduce(operator.add, terms),
    numeric_expr.MaxExpression: lambda *terms: reduce(np.maximum, terms),
    numeric_expr.MinExpression: lambda *terms: reduce(np.minimum, terms),
}
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("abs", "ceil", "floor", "exp", "log", "log10", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


class Formulas:
    """Formulas of one shape, such as `hours * price[t]` for all t, become one NumPy operation."""

    def __init__(self, parameters: Sequence[Component]) -> None:
        self._positions = {id(parameter): n for n, parameter in enumerate(parameters)}
        self._inputs = [np.nan] * len(parameters)
        self._constants: dict[float, int] = {}
        self.foreign: dict[int, Component] = {}
        """The mutable parameters of other models that formulas use, by their place in inputs."""
        self._groups: dict[Any, list[list[int]]] = defaultdict(list)
        self._tables: list[tuple[Any, Array]] = []
        self.count = 0

    def add(self, formula: Expression) -> int:
        """Take a number or a Pyomo expression of parameters, and return its place in results."""
        leaves = [self.count]
        self._groups[self._shape(formula, leaves)].append(leaves)
        self.count += 1
        return self.count - 1

    def close(self) -> Array:
        """Stop adding. Returns the vector of inputs, whose first entries are the parameters."""
        self._tables = [
            (_function(shape, count()), np.array(rows).T.copy())
            for shape, rows in self._groups.items()
        ]
        self._groups.clear()
        self._positions = {}
        return np.array(self._inputs)

    def replicate(self, inputs: Numbering, counts: Array) -> Numbering:
        """Repeat each formula of a block's parameters for every copy of that block."""
        owners = np.empty(self.count, dtype=int)
        for _, table in self._tables:
            owners[table[0]] = inputs.owners[table[1:]].max(axis=0)
        results = Numbering(owners, counts)
        for number, (function, table) in enumerate(self._tables):
            which, copies = results.repeat(owners[table[0]])
            places, leaves = table[0, which], table[1:, which]
            leaves = inputs.at(leaves, copies * (inputs.owners[leaves] == owners[places]))
            self._tables[number] = function, np.vstack([results.at(places, copies), leaves])
        self.count = results.size
        return results

    def evaluate(self, inputs: Array) -> Array:
        """The formulas' values. Inputs with a column for each problem give results with one."""
        results = np.empty((self.count, *inputs.shape[1:]))
        for function, table in self._tables:
            results[table[0]] = function(inputs.take(table[1:], axis=0))
        return results

    def _shape(self, formula: Expression, leaves: list[int]) -> Any:
        position = self._positions.get(id(formula))
        if position is None:
            if type(formula) not in (int, float) and hasattr(formula, "args"):
                if formula.is_named_expression_type():
                    return self._shape(formula.expr, leaves)
                operation = _operation(formula)
                return (operation, *[self._shape(part, leaves) for part in _parts(formula)])
            position = self._new_leaf(formula)
        leaves.append(position)
        return None

    def _new_leaf(self, leaf: Any) -> int:
        """The place among the inputs of a number, a fixed variable or a foreign parameter."""
        position = len(self._inputs)
        if type(leaf) not in (int, float):
            if getattr(leaf, "ctype", None) is pyo.Param and not leaf.is_constant():
                self._positions[id(leaf)], self.foreign[position] = position, leaf
                self._inputs.append(np.nan)
                return position
            if isinstance(leaf := pyo.value(leaf), Placeholder):
                raise leaf.refusal()
        if (known := self._constants.setdefault(float(leaf), position)) == position:
            self._inputs.append(float(leaf))
        return known


def _operation(formula: Expression) -> Callable[..., Any]:
    """What gives a formula's value from arrays of its parts."""
    if isinstance(formula, numeric_expr.UnaryFunctionExpression):
        operation = _FUNCTIONS.get(formula.getname())
    else:
        known = filter(None, map(_OPERATIONS.get, type(formula).__mro__))
        operation = next(known, None)
    if operation is None:
        raise ClearingError(f"a model cannot hold {formula.getname()}, as in {formula!s:.80}")
    return operation


def _parts(formula: Expression) -> Any:
    """Its arguments. Pyomo nests a long sum as deeply as it has terms, so sums are flattened."""
    if not isinstance(formula, numeric_expr.SumExpression):
        return formula.args
    terms, waiting = [], [formula]
    while waiting:
        if isinstance(term := waiting.pop(), numeric_expr.SumExpression):
            waiting += reversed(term.args)
        else:
            terms.append(term)
    return terms


def _function(shape: Any, leaves: Iterator[int]) -> Callable[[Array], Array]:
    """The function that gives formulas of one shape from an array with a row for each leaf."""
    if shape is None:
        return operator.itemgetter(next(leaves))
    operation, parts = shape[0], [_function(part, leaves) for part in shape[1:]]
    return lambda rows: operation(*[part(rows) for part in parts])
