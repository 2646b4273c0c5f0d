"""The compiled model's columns by their meaning, and the points and problems made from them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from markets.basics.series import Array
from markets.designs.supply_demand.commitment import Commitment, Slot, ranked
from markets.devices import CHP
from markets.kit.modelling.model import Model
from markets.solvers import Problem
from markets.solvers.numerics.nonconvex import linearised
from markets.solvers.numerics.scaling import Scaled, coarse, coarsened


class Layout:
    """Arrays of columns have a row for each home or CHP, and a column for each slot.

    The problem, its points, the tariff and the CHPs' costs are all scaled.
    """

    def __init__(self, model: Model) -> None:
        units, horizon = model.units, model.horizon
        self.scaled = Scaled(model.problem())
        self.problem = coarsened(self.scaled.problem)
        self.buy, self.sell = coarse(horizon.buy / units.price), coarse(horizon.sell / units.price)
        pyomo, positions = model.pyomo, model.program.columns

        def columns(*variables: object) -> Array:
            found = [np.zeros(0, dtype=int), *map(positions, variables)]
            return np.concatenate(found).reshape(-1, model.horizon.slots)

        homes = [pyomo.members[home] for home in pyomo.homes]
        self.imports = columns(*[home.imports for home in homes])
        self.exports = columns(*[home.exports for home in homes])
        self.roots = columns(*[chp.root for chp in pyomo.chps])
        self.running, self.setting = columns(pyomo.running), columns(pyomo.sets_floor)
        self.price, self.floor = columns(pyomo.price, pyomo.floor)
        self.trades = columns(pyomo.bought, pyomo.sold).ravel()
        self.benefit = positions(pyomo.benefit)
        self.price_rule = positions(pyomo.price_rule)
        self.benefit_rows = positions(pyomo.benefit_is_saving)
        devices = [device for offer in model.offers for device in offer.devices if device.flexible]
        factors = np.array([d.cost_factor for d in devices if isinstance(d, CHP)])
        self.factors = coarse(factors / units.price / np.sqrt(units.kw))
        self.benefit_terms = np.ravel(self.problem.matrix[self.benefit_rows, self.benefit])
        pairs = self.problem.pairs
        self.pairs = pairs[(self.problem.upper[pairs] > 0).all(axis=1)]

    def options(self, x: Array, weights: Array) -> list[list[Commitment]]:
        most_kw = self.problem.upper[self.roots] ** 2
        imports, exports = x[self.imports], x[self.exports]
        slots = (
            Slot(imports[:, t], exports[:, t], weights, self.factors, most_kw[:, t], buy, sell)
            for t, (buy, sell) in enumerate(zip(self.buy, self.sell, strict=True))
        )
        return [ranked(slot) for slot in slots]

    def choices(self, x: Array) -> list[Commitment]:
        """The commitments of a point."""
        fleets = [tuple(np.flatnonzero(on).tolist()) for on in x[self.running].T > 0.5]
        setters = [int(sets.argmax()) if sets.any() else None for sets in x[self.setting].T > 0.5]
        slots = zip(fleets, setters, x[self.floor], x[self.price], strict=True)
        return [Commitment(on, setter, floor, price, 0.0) for on, setter, floor, price in slots]

    def committed(self, x: Array, choices: Sequence[Commitment]) -> Array:
        x = x.copy()
        x[self.running] = x[self.setting] = x[self.roots] = 0.0
        x[self.floor] = self.sell
        for t, choice in enumerate(choices):
            running = list(choice.running)
            x[self.floor[t]], x[self.price[t]] = choice.floor, choice.price
            x[self.running[running, t]] = 1.0
            if running:
                x[self.roots[running, t]] = 2 * self.factors[running] / choice.floor
            if choice.setter is not None:
                x[self.setting[choice.setter, t]] = 1.0
        return np.clip(x, self.problem.lower, self.problem.upper)

    def weighted(self, problem: Problem, weights: Array) -> Problem:
        cost = np.zeros_like(problem.cost)
        cost[self.benefit] = -weights / weights.mean()
        return replace(problem, cost=cost, curvature=np.zeros_like(cost))

    def linear(self, x: Array, responsive: bool = False) -> Problem:
        """A linear model around x with its commitments. Prices stay, or respond as at x."""
        held = np.concatenate([self.running, self.setting, [self.floor]]).ravel()
        linear = linearised(self.problem, x).fixing(held, x[held])
        if responsive:
            return linear
        linear = linear.fixing(self.price, x[self.price])
        lower, upper = linear.row_lower.copy(), linear.row_upper.copy()
        lower[self.price_rule], upper[self.price_rule] = -np.inf, np.inf
        return replace(linear, row_lower=lower, row_upper=upper)

    def groups(self) -> Iterator[Array]:
        """Each pair alone, then a home's own pair together with its stores' in that slot."""
        yield from self.pairs[:, None]
        slot = {int(column): t for row in self.imports for t, column in enumerate(row)}
        every, slots = self.problem.pairs, len(self.buy)
        meters = np.flatnonzero(np.isin(every[::slots, 0], list(slot)))
        # A member's own pairs come before those of its devices.
        for first, last in zip(meters, [*meters[1:], len(every) // slots], strict=True):
            for t in range(slots):
                group = every[first * slots + t : last * slots : slots]
                if len(group := group[(self.problem.upper[group] > 0).all(axis=1)]) > 1:
                    yield group
