import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from markets import Marginal
from markets.basics.errors import InfeasibleError
from markets.kit.data.clearing import Dispatch
from markets.kit.dispatch import welfare
from markets.kit.modelling.model import Model
from markets.kit.settlement.audit import device_faults
from markets.solvers import Program, Solver, never_both
from markets.solvers.backends.ipopt import Derivatives
from markets.solvers.compiler.parameters import declare
from markets.solvers.numerics.nonconvex import linearised
from markets.solvers.problem import relative_gap
from tests.invented import offers, random_horizon, random_members
from tests.marks import slow_after


def two_plants():
    model = pyo.ConcreteModel()
    declare(model, {"cost": np.zeros(2), "demand": 0.0, "loss": 1.0})
    model.x = pyo.Var(range(2), bounds=(0, 10))
    model.meet = pyo.Constraint(expr=model.x[0] / model.loss + model.x[1] >= model.demand)
    model.aim = pyo.Objective(expr=sum(model.cost[n] * model.x[n] for n in range(2)))
    return model, Program(model)


@pytest.mark.parametrize("name", ["auto", "highs"])
def test_new_parameters_reach_costs_coefficients_and_bounds(name):
    model, program = two_plants()
    for data, x, price in [
        ({"cost": [1, 3], "demand": 4, "loss": 2}, [8, 0], 2),
        ({"cost": [2, 3], "demand": 12, "loss": 2}, [4, 10], 4),
    ]:
        program.load(model, data)
        solution = Solver(name=name).solve(program.problem())
        assert solution.x == approx(x, abs=1e-7)
        assert solution.duals == approx([price])


def test_an_infeasible_problem_raises():
    model, program = two_plants()
    program.load(model, {"cost": [1, 1], "demand": 50, "loss": 1})
    with pytest.raises(InfeasibleError):
        Solver().solve(program.problem())


def test_an_exclusive_pair_with_quadratic_costs_takes_its_better_side():
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var([0], bounds=(0, 9)), pyo.Var([0], bounds=(0, 9))
    never_both(model, model.a, model.b)
    model.total = pyo.Constraint(expr=model.a[0] + model.b[0] <= 20)
    # Alone, a earns 4.5 at 3, and b earns 8 at 2.
    model.aim = pyo.Objective(
        expr=0.5 * model.a[0] ** 2 - 3 * model.a[0] + 2 * model.b[0] ** 2 - 8 * model.b[0]
    )
    solution = Solver().solve(Program(model).problem())
    assert solution.x == approx([0, 2], abs=1e-6)
    assert solution.effort.gap == 0


def test_derivatives_and_tangents_equal_finite_differences():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(3))
    model.first = pyo.Constraint(expr=2 * x[0] * x[1] + x[2] ** 2 - x[0] <= 1)
    model.second = pyo.Constraint(expr=x[1] * x[2] + 3 * x[1] == 0)
    model.aim = pyo.Objective(expr=x[0] ** 2 - 4 * x[0] * x[2] + x[1])
    problem = Program(model).problem()
    exact, point, multipliers = (
        Derivatives(problem, np.inf),
        np.array([0.3, -1.2, 2.0]),
        np.array([0.7, -2]),
    )

    def slopes(function):
        return np.array(
            [(function(point + h) - function(point - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
        ).T

    def jacobian(at):
        dense = np.zeros((2, 3))
        dense[exact.jacobianstructure()] = exact.jacobian(at)
        return dense

    hessian = np.zeros((3, 3))
    hessian[exact.hessianstructure()] = exact.hessian(point, multipliers, 1.5)
    assert exact.gradient(point) == approx(slopes(exact.objective))
    assert jacobian(point) == approx(slopes(exact.constraints))
    assert hessian == approx(
        np.tril(slopes(lambda at: 1.5 * exact.gradient(at) + multipliers @ jacobian(at)))
    )
    tangent = linearised(problem, point)
    assert tangent.matrix.toarray() == approx(jacobian(point))
    assert tangent.objective(point) == approx(problem.objective(point))


def test_a_model_is_built_once_and_no_day_depends_on_the_one_before():
    members, market = offers(random_members(3)), Marginal(fee=0.01)
    market.clear(members, random_horizon(1, peak=0.2))
    (built,) = market.models._models.values()
    later = market.clear(members, random_horizon(2, peak=0.2))
    assert list(market.models._models.values()) == [built]
    fresh = Marginal(fee=0.01).clear(members, random_horizon(2, peak=0.2))
    assert (later.cost == fresh.cost).all()


@pytest.mark.parametrize("seed", slow_after(1, range(4)))
def test_copies_of_one_block_give_the_optimum_of_a_block_for_each_member(seed):
    horizon = random_horizon(seed, peak=0.2)
    kinds = ("battery", "generator", "flexible", "curves", "ev")
    members = [offer.on(horizon) for offer in offers(random_members(seed, 25, kinds=kinds))]
    # A load that may be shed gives its member's cost a constant.
    members = [
        m.replace(devices=(m.devices[0].replace(lost_load_value=0.35), *m.devices[1:]))
        for m in members
    ]
    data = welfare.parameters(members, horizon, 0.01)
    each, copied = (Model(members, horizon, data, welfare.define, pooled=p) for p in (False, True))
    assert len(copied.pyomo.members) < len(each.pyomo.members)
    expected, found = (Solver().solve(model.problem()) for model in (each, copied))
    assert found.objective == approx(expected.objective, rel=1e-8)
    assert not list(device_faults(Dispatch(horizon, members, copied.schedules(found.x))))


@pytest.mark.parametrize(
    ("found", "bound", "gap"), [(-1, -42, 41), (-1e-15, -200, np.inf), (3, 1e-17, np.inf)]
)
def test_a_gap_is_no_share_of_what_is_zero_but_for_rounding(found, bound, gap):
    assert relative_gap(found, bound) == gap
