"""The smaller problem of steps has the optimum of the whole one."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from markets.solvers.algorithms import ties
from markets.solvers.backends import piqp
from markets.solvers.blocks import block_diagonal, diagonal_block, submatrix
from markets.solvers.numerics.presolve import Presolved
from markets.solvers.problem import Effort, Solution
from tests.markets.solvers.problems import INF, problem


def best(steps):
    presolved = Presolved(steps)
    found = piqp.solve_each(presolved.problem(steps.cost, steps.curvature))
    return presolved.restore(found.x)


@pytest.mark.parametrize("seed", range(20))
def test_random_steps_with_short_rows_keep_their_optimum(seed):
    draws, matrix = np.random.default_rng(seed), np.zeros((24, 30))
    for row in matrix:
        columns = draws.choice(30, draws.choice([1, 2, 2, 2, 3, 4]), replace=False)
        row[columns] = draws.choice([-1, -0.5, 0.9, 1], len(columns))
    room = draws.choice([0, 0, 0.5, INF], 24)
    lower, upper = -draws.choice([0, 0.3, 2, INF], 30), draws.choice([0, 1, 2, INF], 30)
    steps = problem(draws.normal(size=30), matrix, -room / 2, room, lower, upper, curvature=0.5)
    assert best(steps) == approx(piqp.solve(steps).x, abs=1e-6)


def test_a_cycle_of_equalities_moves_as_one_only_if_its_ratios_agree():
    def cycle(last):
        return problem(-1, [[1, -0.5, 0], [0, 1, -1], [1, 0, -last]], 0, 0, -4, 4)

    assert best(cycle(0.5)) == approx([2, 4, 4])
    assert best(cycle(0.6)) == approx([0, 0, 0])


@pytest.mark.parametrize("order", [1, -1])
def test_a_level_that_leaks_away_is_not_pinned_by_the_last_one(order):
    """Each level is half the one before, and the last of 2,000 may not rise."""
    chain = sparse.diags([0.5, -1.0], [0, 1], shape=(1999, 2000)).tocsc()
    cost, upper = np.r_[-1.0, np.zeros(1999)], np.r_[np.ones(1999), 0]
    steps = problem(cost[::order], chain[:, ::order].sorted_indices(), 0, 0, -1, upper[::order])
    assert best(steps)[::order] == approx(0.5 ** np.arange(2000), abs=2e-9)


def test_a_tie_that_ends_on_a_bound_without_pressing_on_it_is_exact():
    """With x + y = 2, both are nearest to their rest at 1, which is also the bound of x."""
    tied = replace(problem(0, [[1, 1]], 2, 2, -5, [1, 5]), rest=np.array([0.5, 0.5]))
    start = Solution(np.array([-1.0, 3.0]), np.zeros(1), 0.0, Effort())
    assert ties.nearest_to_rest(tied, start).x == approx([1, 1], abs=1e-9)


def test_matrices_are_cut_and_stacked_as_by_scipy():
    draws = np.random.default_rng(0)
    matrix = sparse.csc_matrix(draws.random((7, 9)) * (draws.random((7, 9)) < 0.3))
    rows, columns, dense = draws.random(7) < 0.6, draws.random(9) < 0.6, matrix.toarray()
    assert (submatrix(matrix, rows, columns).toarray() == dense[rows][:, columns]).all()
    assert (submatrix(matrix, rows).toarray() == dense[rows]).all()
    stacked = block_diagonal(matrix, np.outer([1, 2], matrix.data))
    stacked.check_format()
    assert (stacked != sparse.block_diag([matrix, 2 * matrix])).nnz == 0
    assert (diagonal_block(stacked, slice(7, 14), slice(9, 18)).toarray() == 2 * dense).all()


def test_an_optimum_on_one_bound_and_just_off_another_is_found_to_a_finer_gap():
    """x² has its least at 0, and 50·(y - 0.0001)² at 0.0001. Only x belongs on its bound."""
    found = piqp.solve(problem([0, -0.01], [[1, 1]], -INF, 5, curvature=[1, 50]))
    assert found.x == approx([0, 1e-4], abs=5e-7)
