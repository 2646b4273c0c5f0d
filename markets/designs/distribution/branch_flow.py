"""How power passes along a radial feeder, after Baran and Wu: without losses, and exactly.

Each form gives the model `flow`, `flow_kvar` and `drop` for the branch that leads to each bus.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from markets.basics.pyomo_types import Block, Expression
from markets.network.tree import Tree
from markets.solvers import measured


class Passed(NamedTuple):
    """What the branches bring to each bus in each slot, less what they take from it."""

    kw: dict[tuple[int, int], Expression]
    kvar: dict[tuple[int, int], Expression]


def define_linear(model: Block, tree: Tree, voltage: tuple[float, float]) -> Passed:
    """LinDistFlow: no losses, and a voltage that is linear in the flows, within its limits in
    pu."""
    lines, slots, (lowest, highest) = range(1, len(tree.buses)), model.slots, voltage
    max_kw, gain = tree.max_kw, tree.gain
    model.flow = pyo.Var(lines, slots, bounds=lambda _, n, t: (-max_kw[n], max_kw[n]))
    model.flow_kvar = pyo.Var(lines, slots)
    # In thousandths of a per-unit volt, which keeps the rows well scaled.
    model.drop = pyo.Var(lines, slots, bounds=(1000 * (1 - highest), 1000 * (1 - lowest)))
    measured(model.drop)

    @model.Constraint(lines, slots)
    def voltage_drop(model: Block, bus: int, t: int) -> Expression:
        """The voltage follows a transformer's ratio, and falls by (r·P + x·Q) / V²."""
        parent = tree.parent[bus]
        before = model.drop[parent, t] if parent else 1000 * (1 - tree.source_pu)
        along = tree.r[bus] * model.flow[bus, t] + tree.x[bus] * model.flow_kvar[bus, t]
        return model.drop[bus, t] - gain[bus] * before - along == 1000 * (1 - gain[bus])

    passed = Passed(defaultdict(int), defaultdict(int))
    for bus, t in model.flow:
        for sums, flow in zip(passed, (model.flow, model.flow_kvar), strict=True):
            sums[bus, t] += flow[bus, t]
            sums[tree.parent[bus], t] -= flow[bus, t]
    return passed


def define_exact(model: Block, tree: Tree, voltage: tuple[float, float]) -> Passed:
    """`flow` enters a branch's impedance, and `drop` is that of the voltage's square."""
    lines, slots, (lowest, highest) = range(1, len(tree.buses)), model.slots, voltage
    model.flow = pyo.Var(lines, slots)
    model.flow_kvar = pyo.Var(lines, slots)
    model.drop = pyo.Var(lines, slots, bounds=(1000 * (1 - highest**2), 1000 * (1 - lowest**2)))
    measured(model.drop)
    # The square of the current, as that of the kVA which it carries at 1 pu.
    model.current = pyo.Var(lines, slots)
    measured(model.current, kw=2)

    def squared_voltage(bus: int, t: int) -> Expression:
        return 1 - model.drop[bus, t] / 1000 if bus else tree.source_pu**2

    def near(bus: int, t: int) -> Expression:
        return squared_voltage(tree.parent[bus], t) / tree.near_ratio[bus] ** 2

    def far(bus: int, t: int) -> Expression:
        return squared_voltage(bus, t) / tree.far_ratio[bus] ** 2

    def sent(bus: int, t: int) -> tuple[Expression, Expression]:
        side, square = tree.side_kva[bus], near(bus, t)
        return model.flow[bus, t] + side.real * square, model.flow_kvar[bus, t] + side.imag * square

    def received(bus: int, t: int) -> tuple[Expression, Expression]:
        side, square, current = tree.side_kva[bus], far(bus, t), model.current[bus, t] / 1000
        kw = model.flow[bus, t] - tree.r[bus] * current - side.real * square
        kvar = model.flow_kvar[bus, t] - tree.x[bus] * current - side.imag * square
        return kw, kvar

    @model.Constraint(lines, slots)
    def voltage_drop(model: Block, bus: int, t: int) -> Expression:
        """V² falls by 2·(r·P + x·Q), and rises by |z|²·I²."""
        r, x = tree.r[bus], tree.x[bus]
        along = 2 * (r * model.flow[bus, t] + x * model.flow_kvar[bus, t])
        regained = (r**2 + x**2) * model.current[bus, t] / 1000
        return 1000 * (near(bus, t) - far(bus, t)) - along + regained == 0

    @model.Constraint(lines, slots)
    def apparent_power(model: Block, bus: int, t: int) -> Expression:
        """V²·I² = P² + Q²."""
        carried = model.flow[bus, t] ** 2 + model.flow_kvar[bus, t] ** 2
        return near(bus, t) * model.current[bus, t] - carried == 0

    model.ratings = pyo.ConstraintList()
    passed = Passed(defaultdict(int), defaultdict(int))
    for bus, t in model.flow:
        parent, limit_kw = tree.parent[bus], tree.real_limit_kw[bus]
        for at, sign, (kw, kvar), kva in (
            (parent, -1, sent(bus, t), tree.near_kva[bus]),
            (bus, 1, received(bus, t), tree.far_kva[bus]),
        ):
            passed.kw[at, t] += sign * kw
            passed.kvar[at, t] += sign * kvar
            if np.isfinite(kva):
                model.ratings.add(kw**2 + kvar**2 - kva**2 * squared_voltage(at, t) <= 0)
            if np.isfinite(limit_kw):
                model.ratings.add(-sign * kw <= limit_kw)
    for bus in np.flatnonzero(tree.shunt_kva).tolist():
        for t in slots:
            passed.kw[bus, t] -= tree.shunt_kva[bus].real * squared_voltage(bus, t)
            passed.kvar[bus, t] -= tree.shunt_kva[bus].imag * squared_voltage(bus, t)
    return passed
