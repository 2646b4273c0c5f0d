import numpy as np
from pytest import approx

from markets import Horizon
from markets.kit.data.clearing import Trades
from markets.kit.settlement import fairness


def test_the_indices_of_a_slot_by_hand():
    # a sells 4 kWh inside at 0.2. b buys 3 of them and 1 from the grid, and c buys 1 and 3.
    trades = Trades(*np.array([[0, 3, 1], [4, 0, 0], [0, 1, 3], [0, 0, 0], [0.2] * 3])[:, :, None])
    assert fairness.quality_of_service(trades) == approx([8**2 / (3 * 26)])
    perceived = [0.2, 0.225, 0.275]
    assert fairness.quality_of_experience(trades, Horizon.of(1, 0.3, 0.1)) == approx(
        [1 - np.std(perceived) / 0.2]
    )
    assert fairness.min_max(trades.grid_import) == approx([0])
    assert fairness.min_max(trades.grid_import[1:]) == approx([1 / 3])


def test_an_index_of_nothing_is_undefined():
    trades = Trades(*np.zeros((5, 2, 1)))
    assert np.isnan(fairness.quality_of_service(trades))
    assert np.isnan(fairness.quality_of_experience(trades, Horizon.of(1, 0.3)))
    assert np.isnan(fairness.gini(np.zeros(3)))


def test_gini_is_the_mean_difference_over_twice_the_mean():
    gains = np.array([3.0, 0, 1, 8])
    assert fairness.gini(gains) == approx(abs(gains[:, None] - gains).mean() / (2 * gains.mean()))
