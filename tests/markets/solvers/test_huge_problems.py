from pytest import approx

from markets.solvers.backends import piqp
from simulator import simulate
from tests.invented import random_members, scenario


def test_stored_zeros_change_neither_bills_nor_prices(monkeypatch):
    data = scenario(random_members(3, count=8))
    plain, padded_matrix, added = simulate(data), piqp._with_dense_sums, []

    def counted(matrix):
        longer = padded_matrix(matrix)
        added.append(longer.nnz - matrix.nnz)
        return longer

    monkeypatch.setattr(piqp, "_with_dense_sums", counted)
    monkeypatch.setattr(piqp, "_LARGE", 0)
    monkeypatch.setattr(piqp, "_MOST_ORDERING_WORK", 0)
    monkeypatch.setattr(piqp, "_LONG_ROW", 4)
    padded = simulate(data)
    assert max(added) > 1000
    assert padded.bills["cost"].to_numpy() == approx(plain.bills["cost"].to_numpy(), abs=1e-5)
    assert padded.prices["price"].to_numpy() == approx(plain.prices["price"].to_numpy(), abs=1e-6)
