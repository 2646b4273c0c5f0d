"""Seeded Pyomo models, and their optima by Pyomo's own interface to HiGHS."""

import numpy as np
import pyomo.environ as pyo

SLOTS = 3


def define_random(block, seed, room):
    """Give the block `power`, further variables and rows, and return an objective.

    All active rows hold at one point, and a `room` that is not negative only widens them.
    Deactivated rows cut that point off.
    """
    rng = np.random.default_rng(seed)

    def number(low=-2.0, high=2.0):
        return round(float(rng.uniform(low, high)), 2)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    block.scalar = pyo.Param(initialize=number(0.5), mutable=True)
    block.indexed = pyo.Param(range(3), ["a", "b"], initialize=lambda *_: number(0.5), mutable=True)
    block.defaulted = pyo.Param(range(3), initialize={1: number(0.5)}, default=1.5, mutable=True)
    block.constant = pyo.Param(range(3), initialize={0: 1, 1: 2, 2: number(0.5)})
    block.margin = pyo.Param(initialize=number(0, 1), mutable=True)
    block.gain = pyo.Param(range(SLOTS), initialize=lambda *_: number(), mutable=True)
    block.ratio = pyo.Expression(expr=block.scalar / block.indexed[0, "a"])
    block.spare = pyo.Block()
    block.spare.weight = pyo.Param(initialize=number(0.5), mutable=True)

    def coefficient():
        p = pick([block.scalar, block.spare.weight, *block.indexed.values()])
        q = pick([block.defaulted[rng.integers(3)], block.constant[rng.integers(3)]])
        forms = [number(), 1, p, -q, p * q, p / q, p - q, p**2, abs(p - q), pyo.sqrt(p)]
        return pick([*forms, pyo.exp(-p), block.ratio])

    block.power = pyo.Var(range(SLOTS), bounds=(-4, 4))
    block.flow = pyo.Var(range(3), domain=pyo.NonNegativeReals, bounds=(-block.scalar, 3))
    block.share = pyo.Var(domain=pyo.UnitInterval, bounds=(0, 2 * block.scalar))
    block.on = pyo.Var(range(2), domain=pick([pyo.Binary, pyo.UnitInterval]))
    block.count = pyo.Var(domain=pick([pyo.Integers, pyo.Reals]), bounds=(-2, 3))
    block.spare.level = pyo.Var(bounds=(0, 2 + block.margin))
    block.dial = pyo.Var(bounds=(0, 1))
    block.dial.fix(number(0.2, 1))
    block.alias = pyo.Reference(block.flow[:])
    variables = [*block.power.values(), *block.flow.values(), block.share, block.spare.level]
    for variable in variables:
        variable.value = number(0, 1)
    for variable in (*block.on.values(), block.count):
        variable.value = int(rng.integers(2))
        variables.append(variable)
    for variable in variables:
        variable.fixed = bool(rng.random() < 0.15)

    def linear():
        return sum(coefficient() * pick(variables) for _ in range(3)) + coefficient()

    block.named = pyo.Expression(range(2), rule=lambda *_: linear())

    def body():
        return linear() + pick([0, block.named[0], -block.named[1], block.dial * pick(variables)])

    def holding(*_):
        left = body()
        at, wide = pyo.value(left), block.margin + pick(room)
        forms = [left <= at + wide, left >= at - wide, (at - wide, left, at + number(0, 1))]
        return pick([*forms, left == at, left - at <= block.dial + wide])

    def broken(*_):
        return pick(variables) >= 10

    block.rows = pyo.Constraint(range(6), rule=lambda b, n: broken() if n == 2 else holding())
    block.rows[2].deactivate()
    block.listed = pyo.ConstraintList()
    block.listed.add(holding())
    block.skipped = pyo.Constraint(rule=lambda _: pyo.Constraint.Skip)
    block.off = pyo.Constraint(range(2), rule=broken)
    block.off.deactivate()
    block.spare.row = pyo.Constraint(rule=broken)
    block.spare.deactivate()
    block.parts = pyo.Block(range(2))
    block.parts[0].row = pyo.Constraint(rule=holding)
    block.parts[1].row = pyo.Constraint(rule=broken)
    block.parts[1].deactivate()
    block.other_aim = pyo.Objective(expr=linear())
    block.other_aim.deactivate()
    return body() + body() + sum(block.gain[t] * block.power[t] for t in range(SLOTS))


def sense_of(seed):
    return pyo.maximize if seed % 2 else pyo.minimize


def optimum_by_pyomo(model):
    """The value of the model's objective. Its variables are left at the optimum."""
    options = {"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-9, "presolve": "off", "threads": 1}
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(model, options=options))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)
