"""A design's own model on the members' blocks: built, solved, and read by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import MethodType
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from markets.basics.errors import ClearingError
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block, Component, Parameters
from markets.basics.schema import suggest
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL, without_dust
from markets.kit.data.clearing import Dispatch
from markets.kit.data.offer import Offer
from markets.kit.modelling.model import (
    Define,
    Model,
    Models,
    define_peak,
    peak_parameters,
    total_standing,
)
from markets.solvers import PriceBand, Problem, Solution, Solver

_MESH_ROWS = 15_000
_FEW_A_ROW = 5


class BulkVariables(NamedTuple):
    """Flows in kW, none negative, that are too many to state one by one in Pyomo."""

    cost: Array
    """What a kWh of each costs."""
    added_to: Mapping[str, tuple[Array, ...]]
    """By a constraint's name, the index of the row to whose left side each flow is added."""


@dataclass
class Optimum:
    """The solution of a design's model."""

    dispatch: Dispatch
    """Every device's schedule."""
    bulk: Array
    """The values of the bulk variables."""
    _model: Model
    _solution: Solution
    _problem: Problem

    def value(self, name: str) -> Array:
        """A variable's values, with an axis for each of its indices."""
        variable = _component(self._model, name, pyo.Var)
        values = self._model.value(self._solution, variable)
        dust = SOLVER_TOL * self._problem.column_units[self._model.program.span(variable)]
        return without_dust(values, dust).reshape(_shape(variable))

    def price(self, name: str) -> Array:
        """What a kWh is worth in a balance of power, whichever way round that was written."""
        balance = _component(self._model, name, pyo.Constraint)
        duals = self._model.price(self._solution, balance)
        return (_orientation(self._model, self._problem, balance) * duals).reshape(_shape(balance))


def _component(model: Model, name: str, kind: type) -> Component:
    known = model.pyomo.component_map(kind)
    if name not in known:
        what = "variable" if kind is pyo.Var else "constraint"
        raise ClearingError(f'the model has no {what} "{name}". {suggest(name, known)}')
    return known[name]


def _shape(component: Component) -> tuple[int, ...]:
    """Its extent along each index, or its length if it leaves some indices out."""
    if not component.is_indexed():
        return ()
    if not component.index_set().isfinite():
        return (len(component),)
    shape = tuple(len(index) for index in component.index_set().subsets())
    return shape if np.prod(shape) == len(component) else (len(component),)


def _orientation(model: Model, problem: Problem, balance: Component) -> int:
    """1 if a balance has what members export on its left side, and −1 if on its right."""
    outward = np.zeros(len(problem.cost))
    for member in model.pyomo.members:
        outward[model.program.span(member.exports)] = 1.0
        outward[model.program.span(member.imports)] = -1.0
    return -1 if (problem.matrix @ outward)[model.program.span(balance)].sum() < 0 else 1


def _define(model: Block, own: Define) -> None:
    members = model.members
    pooled = [member for member in members if not member.own_meter]
    imported = [-pyo.quicksum(member.net[t] for member in pooled) for t in model.slots]
    model.peak_charge = define_peak(model, imported)
    model.running_cost = pyo.quicksum(member.cost for member in members)
    own(model)


def _with_bulk(model: Model, problem: Problem, bulk: BulkVariables) -> Problem:
    count, rows = len(bulk.cost), []
    for name, index in bulk.added_to.items():
        constraint = _component(model, name, pyo.Constraint)
        places = np.ravel_multi_index(index, _shape(constraint))
        rows.append(model.program.span(constraint).start + places)
    columns = np.tile(np.arange(count), len(rows))
    entries = np.ones(len(columns)), (np.concatenate(rows), columns)
    added = sparse.csc_matrix(entries, shape=(len(problem.row_lower), count))
    wider = problem.with_columns(model.horizon.hours * bulk.cost, 0.0, np.inf, units=model.units.kw)
    return replace(
        wider,
        matrix=sparse.hstack([problem.matrix, added], format="csc"),
        rest=np.append(np.asarray(problem.rest), np.zeros(count)),
    )


def _band(model: Model, problem: Problem, names: Sequence[str], idle: bool) -> PriceBand | None:
    horizon, bands = model.horizon, []
    for name in names:
        balance = _component(model, name, pyo.Constraint)
        sign = _orientation(model, problem, balance)
        bands.append(model.band([balance], horizon.sell, horizon.buy, sign))
    if not bands:
        return None
    return PriceBand(
        forms=sparse.vstack([band.forms for band in bands], format="csr"),
        lowest=np.concatenate([band.lowest for band in bands]),
        highest=np.concatenate([band.highest for band in bands]),
        idle=idle,
    )


def _is_meshed(problem: Problem, bulk: BulkVariables | None) -> bool:
    """Stores link the slots, and a few flows each link very many members to their neighbours."""
    rows = len(problem.row_lower)
    return bulk is not None and rows > _MESH_ROWS and len(bulk.cost) < _FEW_A_ROW * rows


def _identity(define: Define) -> Any:
    """What tells one `define` from another. A closure is a new one each time, and is built anew."""
    return (define.__func__, id(define.__self__)) if isinstance(define, MethodType) else define


def optimise(
    offers: Sequence[Offer],
    horizon: Horizon,
    define: Define,
    data: Parameters,
    prices: Sequence[str],
    idle_prices: bool,
    bulk: BulkVariables | None,
    models: Models,
    solver: Solver,
) -> Optimum:
    """See `Market.optimise`."""
    standing = total_standing([offer for offer in offers if not offer.own_meter], horizon)
    data = {key: np.asarray(value, dtype=float) for key, value in data.items()}
    variant = _identity(define), tuple(value.shape for value in data.values())
    data |= {"buy": horizon.buy, "sell": horizon.sell}
    data |= peak_parameters(horizon, horizon.peak_paid_kw, standing)
    model = models.get(offers, horizon, data, partial(_define, own=define), variant)
    problem = model.problem()
    size = len(problem.cost)
    problem = _with_bulk(model, problem, bulk) if bulk else problem
    band = _band(model, problem, prices, idle_prices)
    solver = solver.briefly().replace(rounds_if_large=True, meshed=_is_meshed(problem, bulk))
    solution = solver.solve(problem, band)
    dispatch = Dispatch(horizon, offers, model.schedules(solution.x), solution.effort)
    flows = without_dust(solution.x[size:], SOLVER_TOL * model.units.kw)
    return Optimum(dispatch, flows, model, solution, problem)
