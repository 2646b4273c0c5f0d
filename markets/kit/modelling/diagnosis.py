"""Says why a member has no feasible schedule: which device, in which slot, and by how much."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from markets.basics.errors import ClearingError
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.basics.tolerances import ACTIVE_TOL, LIMIT_TOL, SOLVER_TOL
from markets.kit.data.offer import Offer
from markets.kit.modelling.model import Model
from markets.solvers import Problem, Solver


def over_connection(offer: Offer, horizon: Horizon) -> str | None:
    """Why a member without flexible devices does not fit its connection, if it does not."""
    if not offer.limited:
        return None
    excess = offer.limits.excess(offer.power_range()[0])
    if not (over := abs(excess) > SOLVER_TOL * offer.size_kw).any():
        return None
    slot = int(over.argmax())
    return _connection_message(offer, horizon, slot, excess[slot])


def _connection_message(offer: Offer, horizon: Horizon, slot: int, excess: float) -> str:
    named = list(zip(offer.device_names, offer.devices, strict=True))
    helpers = " and ".join(name for name, device in named if device.flexible)
    limit = np.broadcast_to(offer.limits[int(excess > 0)], horizon.slots)[slot]
    key = "export_kw" if excess > 0 else "import_kw"
    key = "connection_kw" if getattr(offer, key) is None else key
    return (
        f'member "{offer.name}": at {horizon.label(slot)} it would have to '
        f"{'export' if excess > 0 else 'import'} {abs(excess):.4g} kW more than its connection "
        f"of {limit:g} kW carries"
        + (f", and its {helpers} cannot avoid that within the day's limits." if helpers else ".")
        + f" Raise {key}, or give it more flexibility."
    )


def slackened(problem: Problem, directions: Any, weights: Array, kw: float = 1.0) -> Problem:
    """A problem whose only aim is the least weighted move, up or down, along some columns."""
    nothing = np.zeros_like(problem.cost)
    lower = np.minimum(problem.lower, problem.upper)
    free = replace(problem, cost=nothing, curvature=nothing, offset=0.0, lower=lower)
    free = free.with_columns(np.r_[weights, weights], 0.0, np.inf, units=kw)
    return replace(free, matrix=sparse.hstack([problem.matrix, directions, -directions], "csc"))


def least_slack(problem: Problem, rows: Array, solver: Solver, kw: float) -> Array | None:
    """How far `rows` must give for the problem to be feasible, as late in their order as can be."""
    count, directions = len(rows), sparse.identity(len(problem.row_lower), format="csc")[:, rows]
    try:
        x = solver.any_optimum(slackened(problem, directions, np.linspace(1.2, 1.0, count), kw)).x
    except ClearingError:
        return None
    return x[-2 * count : -count] - x[-count:]


def explain(model: Model, solver: Solver) -> str:
    """Why the model of one member alone is infeasible."""
    (offer,), (block,) = model.offers, model.pyomo.members
    problem, rows_of, horizon = model.problem(), model.program.columns, model.horizon
    kw = model.units.kw
    slack = least_slack(problem, rows_of(block.balance), solver, kw)
    if slack is not None and abs(slack).max() > LIMIT_TOL * kw:
        slot = int(np.argmax(abs(slack) > min(ACTIVE_TOL * kw, abs(slack).max() / 2)))
        return _connection_message(offer, horizon, slot, slack[slot])

    slack = least_slack(problem, np.arange(len(problem.row_lower)), solver, kw)
    names = [n for n, d in zip(offer.device_names, offer.devices, strict=True) if d.flexible]
    for name, part in zip(names, block.parts, strict=True):
        for constraint in part.component_objects(pyo.Constraint) if slack is not None else ():
            missed = abs(slack[rows_of(constraint)]) if slack is not None else np.zeros(1)
            if missed.max() > SOLVER_TOL * kw:
                slot = (
                    int(missed.argmax()) if len(constraint) == horizon.slots else horizon.slots - 1
                )
                return (
                    f'member "{offer.name}", {name}: at {horizon.label(slot)} its '
                    f"{constraint.local_name.replace('_', ' ')} fails by {missed.max():.4g}. "
                    "Widen its limits, or lower what it must reach."
                )
    return f'member "{offer.name}": its {" and ".join(names)} cannot keep all their limits.'
