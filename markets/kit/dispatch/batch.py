"""Members' own problems against the grid, solved in batches of one shape."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from markets.basics.errors import ClearingError, InfeasibleError
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Block
from markets.basics.series import Array
from markets.basics.units import Units
from markets.devices import Device, Schedule
from markets.kit.data.offer import Offer
from markets.kit.dispatch.own_plans import OwnPlan
from markets.kit.modelling.diagnosis import explain, over_connection
from markets.kit.modelling.model import (
    Model,
    Models,
    define_peak,
    own_peak_parameters,
    tariff_parameters,
)
from markets.solvers import Effort, Problem, Solver

NO_EFFORT = Effort()
"""That of a member with nothing to decide."""

_BATCH_SLOTS = 4096
"""The most members times slots in a batch. Larger arrays only leave the processor's cache."""


class OwnProblems:
    """Each member's least cost with the grid alone. Members of one shape share a model."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._models = Models(most=256)

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> list[OwnPlan]:
        """Each member's best schedules. `InfeasibleError` names the first that has none."""
        offers = [_as_alone(offer, horizon) for offer in offers]
        found: dict[int, OwnPlan] = {}
        for numbers in _batches(offers, horizon):
            found.update(self._together({n: offers[n] for n in numbers}, horizon))
        return [found.get(n) or self._apart(offer, horizon) for n, offer in enumerate(offers)]

    def is_feasible(self, offer: Offer, horizon: Horizon) -> bool:
        """Whether it has any schedule. That is far quicker to find than the best."""
        offer = _as_alone(offer, horizon)
        if not offer.flexible:
            return not over_connection(offer, horizon)
        problem = self._model(offer, horizon).problem()
        nothing = np.zeros_like(problem.cost)
        problem = replace(problem, cost=nothing, curvature=nothing)
        try:
            if not self._runs_one_way(problem):
                self._solver.any_optimum(problem)
        except ClearingError:  # At the very edge of a limit, a search may just find nothing.
            return False
        return True

    def _runs_one_way(self, problem: Problem) -> bool:
        """Whether its least flows are a schedule. They mostly are, which spares a second solve."""
        if problem.integer.any():
            return False
        flows = np.zeros_like(problem.cost)
        flows[problem.pairs] = 1.0
        return not problem.overlapping(self._solver.convex(replace(problem, cost=flows)).x).any()

    def _model(self, offer: Offer, horizon: Horizon) -> Model:
        data = tariff_parameters(horizon, offer)
        data |= {} if offer.own_meter else own_peak_parameters(offer, horizon)  # Else in its block.
        return self._models.get([offer], horizon, data, _define)

    def _together(
        self, offers: dict[int, Offer], horizon: Horizon
    ) -> Iterator[tuple[int, OwnPlan]]:
        """Yield the number and the schedules of each member that its batch can solve."""
        # Members of one shape have two models if only some of them pay for a peak.
        loaded = defaultdict[Model, list[tuple[int, Array, Units]]](list)
        for number, offer in offers.items():
            model = self._model(offer, horizon)
            loaded[model].append((number, model.program.inputs(), model.units))
        for model, members in loaded.items():
            numbers, inputs, units = zip(*members, strict=True)
            points = self._solver.solve_batch(model.program.batch(inputs, units))
            (block,) = model.pyomo.members
            for number, found in zip(numbers, points, strict=True):
                if found:
                    x, effort = found
                    yield number, OwnPlan(model.read(x, offers[number], block), effort)

    def _apart(self, offer: Offer, horizon: Horizon) -> OwnPlan:
        """A member that has nothing to decide, or that has left its batch."""
        if not offer.flexible:
            if cause := over_connection(offer, horizon):
                raise InfeasibleError(cause)
            return OwnPlan(list(filter(None, offer.given(horizon.hours))), NO_EFFORT)
        model = self._model(offer, horizon)
        try:
            solution = self._solver.solve(model.problem())
        except InfeasibleError:
            raise InfeasibleError(explain(model, self._solver)) from None
        return OwnPlan(model.schedules(solution.x)[0], solution.effort)


def _batches(offers: Sequence[Offer], horizon: Horizon) -> Iterator[list[int]]:
    """Yield the numbers of flexible members of one shape, a bounded count at a time."""
    by_shape = defaultdict[Hashable, list[int]](list)
    for number, offer in enumerate(offers):
        if offer.flexible:
            by_shape[offer.shape()].append(number)
    size = max(_BATCH_SLOTS // horizon.slots, 1)
    for numbers in by_shape.values():
        for first in range(0, len(numbers), size):
            yield numbers[first : first + size]


def _define(model: Block) -> None:
    (member,) = model.members
    bought, sold = member.imports, member.exports
    energy = pyo.quicksum(model.buy[t] * bought[t] - model.sell[t] * sold[t] for t in model.slots)
    peak = define_peak(model, [bought[t] - sold[t] for t in model.slots])
    model.cost = pyo.Objective(expr=model.hours * energy + peak + member.cost)


def _as_alone(offer: Offer, horizon: Horizon) -> Offer:
    if all(device.sells_to_grid or not device.flexible for device in offer.devices):
        return offer
    return offer.replace(devices=tuple(_idle_without_buyers(d, horizon) for d in offer.devices))


def _idle_without_buyers(device: Device, horizon: Horizon) -> Device:
    """A device that may not sell to the grid stays off alone."""
    if device.flexible and not device.sells_to_grid:
        return device.replace(pinned=Schedule(np.zeros(horizon.slots)))
    return device
