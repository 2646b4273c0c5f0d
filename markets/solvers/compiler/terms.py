"""What the compiler takes of Pyomo, as linear and quadratic terms. The rest is refused by name."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.repn import generate_standard_repn

from markets.basics.errors import ClearingError
from markets.basics.pyomo_types import Block, Component, Expression

_TAKEN = pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix


def refuse_other_components(block: Block) -> None:
    """Whatever Pyomo can deactivate has a say in the optimum, so it must not be passed over."""
    for kind in block.collect_ctypes(active=True, descend_into=False):
        if issubclass(kind, ActiveComponent) and kind not in _TAKEN:
            for item in block.component_data_objects(kind, active=True, descend_into=False):
                raise ClearingError(
                    f'the model cannot hold the {kind.__name__} "{item.name}". '
                    "State it with binary variables and linear constraints."
                )


def the_objective(model: Block) -> Component:
    """The model's one active objective."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = "".join(f', "{objective.name}"' for objective in objectives[:5])
        raise ClearingError(
            f"a model needs one objective, but this one has {len(objectives)}{names}"
        )
    return objectives[0]


def is_integer(variable: Component) -> bool:
    """Whether a variable must be whole. A fixed one is a number, whatever its domain."""
    if variable.is_continuous() or variable.fixed:
        return False
    if not variable.is_integer():
        raise ClearingError(
            f'the domain of the variable "{variable.name}" must be a range of real or of whole '
            "numbers. State other choices with binary variables."
        )
    return True


def fixed_values(variables: Iterable[Component]) -> dict[int, Any]:
    """The value of each fixed variable, by its id."""
    values = {}
    for variable in variables:
        if variable.fixed:
            if variable.value is None:
                raise ClearingError(f'the variable "{variable.name}" is fixed, but has no value')
            values[id(variable)] = variable.value
    return values


@contextmanager
def unfixed(variables: Sequence[Component]) -> Iterator[None]:
    """Let fixed variables stay columns, so that they add up over the copies of their block."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.fixed = False
    try:
        yield
    finally:
        for variable in fixed:
            variable.fixed = True


def sides_of(constraint: Component) -> tuple[Expression, Expression, Expression]:
    """Its lower bound, its body and its upper bound. A bound that it lacks is None."""
    try:
        return constraint.to_bounded_expression()
    except (ValueError, PyomoException) as error:
        raise ClearingError(
            f'the constraint "{constraint.name}" has a variable in a bound of its range. '
            "State it as two constraints."
        ) from error


def terms_of(expression: Expression, fixed: dict[int, Any], owner: Component) -> Any:
    """Pyomo's standard form. Where that is not linear, `fixed` variables count as numbers."""
    terms = generate_standard_repn(expression, compute_values=False, quadratic=True)
    if fixed and not terms.is_linear():
        return terms_of(replace_expressions(expression, fixed), {}, owner)
    if terms.nonlinear_expr is not None:
        raise ClearingError(
            f'a model may hold only linear and quadratic terms, but "{owner.name}" has '
            f"{terms.nonlinear_expr!s:.80}"
        )
    return terms


def constant_apart(expression: Expression, owner: Component) -> tuple[Expression, Expression]:
    """An expression's constant, with its fixed variables as numbers, and the rest of it."""
    if fixed := fixed_values(identify_variables(expression)):
        expression = replace_expressions(expression, fixed)
    constant = terms_of(expression, {}, owner).constant
    return constant, expression - constant


def total(terms: Iterable[Expression]) -> Expression:
    """A sum that a block can keep. Pyomo's sum of one component is that component itself."""
    result = pyo.quicksum(terms)
    return SumExpression([result]) if isinstance(result, pyo.Component) else result
