import sys
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx

from markets.basics.errors import ClearingError
from markets.solvers.backends import ipopt
from markets.solvers.problem import Products
from tests.invented import case
from tests.markets.solvers.problems import INF, hyperbola, problem

START = np.array([9.0, 9.0])


@pytest.fixture(params=["cyipopt", "casadi"])
def interface(request, monkeypatch):
    if not find_spec(request.param):
        pytest.skip(f"{request.param} is not installed")
    if request.param == "casadi":
        monkeypatch.setitem(sys.modules, "cyipopt", None)


@pytest.mark.parametrize("near", [False, True])
def test_the_point_and_its_dual_are_those_found_by_hand(interface, near, capfd):
    found = ipopt.solve(hyperbola(), START, 100, INF, near)
    assert found.x == approx([4, 1], abs=1e-5)
    assert found.duals == approx([1], abs=1e-5)
    assert not any(capfd.readouterr())


def test_squares_and_products_in_the_objective_need_no_rows(interface):
    # x² + y² + xy - 3x is level where 2x + y = 3 and x + 2y = 0.
    product = Products(np.array([-1]), np.array([0]), np.array([1]), np.array([1.0]))
    bowl = replace(problem([-3, 0], np.zeros((0, 2)), 0, 0, -INF, INF, 1), products=product)
    found = ipopt.solve(bowl, START, 100, INF)
    assert found.x == approx([2, -1])
    assert found.effort.iterations == 1  # Only an exact Hessian gets there in one step.


def test_a_linear_problem_needs_no_hessian(interface):
    found = ipopt.solve(problem([1, 2], [[1, 1]], 3, 5), START, 100, INF)
    assert found.x == approx([3, 0], abs=1e-6)


def test_the_iterations_are_limited_and_counted(interface):
    assert ipopt.solve(hyperbola(), START, 2, INF).effort.iterations == 2


def test_no_step_is_taken_after_the_deadline(interface):
    found = ipopt.solve(hyperbola(), START, 100, 0.0)
    assert found.effort.iterations == 0
    assert found.x == approx(START)


@pytest.mark.parametrize(
    ("objective", "value"), [("squared_benefit", 0.5625), ("total_benefit", 0.9338)]
)
def test_either_interface_reaches_the_known_optima(interface, objective, value):
    results = case("supply-demand-one-hour", {"market.objective": objective})
    assert results.clearings["objective"].sum() == approx(value, abs=5e-5)


def test_without_either_interface_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ClearingError, match="pip install casadi"):
        ipopt.solve(hyperbola(), START, 100, INF)
