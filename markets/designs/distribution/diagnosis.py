"""Which of the feeder's limits cannot be met: where, when, by how much, and what would help."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.basics.units import Units
from markets.designs.distribution.network import FeederModel
from markets.kit.modelling.model import Model, total_standing
from markets.solvers import Problem, Solver

_LESS_DEMAND = "Widen the limit, or set price_cap so that load can be shed."
_LESS_GENERATION = "Widen the limit, or make generation curtailable."
_OTHER_KVAR = "Widen the limit, or give a generator max_kvar."


class _Suspect(NamedTuple):
    variable: str
    cause: str
    unit: str
    if_above: str
    if_below: str | None


def _suspects(network: FeederModel) -> list[_Suspect]:
    voltage = "the voltage limits of {:g} to {:g} pu cannot be met at".format(*network.voltage)
    line = "the rating cannot be met on the transformer or line to"
    substation = "the substation's {} cannot be met at".format
    return [
        _Suspect("drop", voltage, "pu", _LESS_DEMAND, _LESS_GENERATION),
        _Suspect("flow", line, "kW", _LESS_DEMAND, _LESS_GENERATION),
        _Suspect("bought", substation("import_kw"), "kW", _LESS_DEMAND, None),
        _Suspect("sold", substation("export_kw"), "kW", _LESS_GENERATION, None),
        _Suspect("supplied_kvar", substation("max_kvar"), "kvar", _OTHER_KVAR, _OTHER_KVAR),
    ]


def explain(network: FeederModel, model: Model, solver: Solver, units: Units) -> InfeasibleError:
    """For a lossless model without a solution."""
    problem, suspects = model.problem(units), _suspects(network)
    variables = [getattr(model.pyomo, suspect.variable) for suspect in suspects]
    spans = list(map(model.program.columns, variables))
    for waived in (spans[:0], spans):  # One limit alone, or else several together.
        for suspect, variable, columns in zip(suspects, variables, spans, strict=True):
            others = [span for span in waived if span is not columns]
            excess = _least_excess(problem, columns, others, bool(suspect.if_below), solver)
            if excess is None or abs(excess).max() <= SOLVER_TOL * problem.column_units[columns[0]]:
                continue
            worst = int(abs(excess).argmax())
            row, slot = divmod(worst, model.horizon.slots)
            bus = network.tree.buses[row + (variable.dim() == 2)]
            missed = abs(excess[worst]) / (1000 if suspect.unit == "pu" else 1)
            return InfeasibleError(
                f"{suspect.cause} bus {bus} at {model.horizon.label(slot)}: the best dispatch "
                f"misses by {missed:.4g} {suspect.unit}. "
                f"{suspect.if_above if excess[worst] > 0 else suspect.if_below}"
                f"{_on_outsiders(network, model.horizon, slot)}"
            )
    return InfeasibleError("a microgrid cannot keep its limits for the hours of islanding")


def explain_losses(network: FeederModel, lossless: Model, x: Array) -> InfeasibleError:
    """For a day that clears at the point x without losses, and not with them."""
    tree, slots, pyomo = network.tree, lossless.horizon.slots, lossless.pyomo
    drop, flow = (x[lossless.program.span(v)].reshape(-1, slots) for v in (pyomo.drop, pyomo.flow))
    bought, sold = (x[lossless.program.span(v)] for v in (pyomo.bought, pyomo.sold))
    fixed_kw = total_standing(lossless.offers, lossless.horizon)
    fixed_kw += network.outside_kva(lossless.horizon).real.sum(axis=0)
    supplied = (bought - sold - fixed_kw)[None]
    most_in = network.substation.limits()[0] or SOLVER_TOL
    strains = {
        "the lowest voltage at bus": drop / max(1000 * (1 - network.voltage[0]), SOLVER_TOL),
        "the rating of the branch to bus": abs(flow) / tree.max_kw[1:, None],
        "the substation's import_kw above bus": supplied / most_in,
    }
    limit = max(strains, key=lambda name: strains[name].max())
    row, slot = divmod(int(strains[limit].argmax()), slots)
    exports = "rating" in limit and flow[row, slot] < 0
    return InfeasibleError(
        "no dispatch keeps the feeder's limits once losses and reactive currents count. The "
        f"tightest is {limit} {tree.buses[row + 1]} at {lossless.horizon.label(slot)}. "
        f"{_LESS_GENERATION if exports else _LESS_DEMAND}"
        f"{_on_outsiders(network, lossless.horizon, slot)}"
    )


def _on_outsiders(network: FeederModel, horizon: Horizon, slot: int) -> str:
    if network.outsiders is None:
        return ""
    kw = network.outsiders.during(horizon)[:, slot].real.sum()
    return (
        f" Those outside the market ({network.outsiders.named()}) "
        f"{'feed in' if kw > 0 else 'draw'} {abs(kw):.4g} kW then, which the DSO can neither shed "
        "nor curtail. If members cannot make up for that, widen the limit or keep them inside."
    )


def _least_excess(
    problem: Problem, columns: Array, waived: list[Array], two_sided: bool, solver: Solver
) -> Array | None:
    """How far some columns must lie above their bounds, or below, with those of others waived."""
    lower, upper, size = problem.lower.copy(), problem.upper.copy(), len(problem.cost)
    for span in [columns, *waived]:
        lower[span], upper[span] = -np.inf, np.inf
    lower[columns] = -np.inf if two_sided else problem.lower[columns]
    nothing, excess = np.zeros(size), size + np.arange(len(columns))
    loose = replace(
        problem, cost=nothing, curvature=nothing, lower=lower, upper=upper, pairs=problem.pairs[:0]
    )
    units = problem.column_units[columns]
    loose = loose.with_columns(np.ones(len(columns)), 0.0, np.inf, units=units)
    loose = loose.with_rows([(columns, 1.0), (excess, -1.0)], problem.upper[columns])
    loose = loose.with_rows([(columns, -1.0), (excess, -1.0)], -problem.lower[columns])
    try:
        x = solver.any_optimum(loose).x
    except ClearingError:
        return None
    return x[size:] * np.where(x[columns] > problem.upper[columns], 1, -1)
