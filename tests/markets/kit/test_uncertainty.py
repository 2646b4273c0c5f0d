from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx

from markets import Collective, Horizon, Marginal, MidMarket, Preference
from markets.kit.data.uncertainty import orthogonal_array
from tests.invented import (
    assert_balanced,
    case,
    load,
    member,
    offers,
    pv,
    random_horizon,
    random_members,
)
from tests.marks import slow_after


@pytest.mark.parametrize(
    ("uncertainty", "planned"),
    [
        ({"stance": "robust"}, 0.940933),
        ({"stance": "opportunistic"}, 0.277723),
        ({"method": "taguchi"}, 0.940933),
    ],
)
def test_one_hour_is_planned_for_another_day_and_settled_on_the_real_one(uncertainty, planned):
    results = case("preference-one-hour", {"market.uncertainty": uncertainty | {"deviation": 0.1}})
    assert results.clearings["objective"].sum() == approx(planned, abs=5e-7)
    assert results.table("robustness")["cost_of_robustness"].sum() == approx(
        planned - 0.609328, abs=1e-6
    )
    assert list(results.devices["power_kw"]) == approx([-8, 10])
    assert_balanced(results)


def test_a_fractional_budget_moves_the_largest_resources_first():
    members = offers([member("a", load([10])), member("b", load([2])), member("c", pv([4]))])
    clearing = Marginal(uncertainty={"budget": 1.5}).clear(members, Horizon.of(1, 1.0))
    assert clearing.dispatch.net_kw.ravel() == approx([-11, -2, 3.8])


@pytest.mark.parametrize(
    ("seed", "market"),
    slow_after(1, list(enumerate([Marginal, Collective, Preference, MidMarket, Preference]))),
)
def test_planned_cost_rises_with_stance_level_and_budget(seed, market):
    members = random_members(seed, 5, 12)
    wishes = {"buy": {"community": 0.6}, "sell": {"community": 0.8}}
    members = offers([m | {"preferences": wishes} if n < 3 else m for n, m in enumerate(members)])

    def cost(**uncertainty):
        return (
            market(uncertainty=uncertainty or None)
            .clear(members, random_horizon(seed, 12))
            .objective
        )

    assert cost(budget=0) == approx(cost())
    assert cost(stance="opportunistic") < cost() < cost(stance="robust")
    for steps in (
        [cost(budget=b) for b in (0, 0.5, 1, 2.5, 4, 99)],
        [cost(level=x) for x in (0, 0.3, 0.6, 1)],
    ):
        assert np.diff(steps).min() > -1e-7


@pytest.mark.parametrize("factors", [1, 2, 3, 7, 8, 14, 31, 40])
def test_every_array_is_orthogonal(factors):
    array = orthogonal_array(factors)
    assert array.shape[1] == factors < len(array) <= 2 * factors
    assert not array.sum(axis=0).any()
    for a, b in combinations(array.T, 2):
        assert set(Counter(zip(a, b, strict=True)).values()) == {len(array) // 4}


@pytest.mark.parametrize("seed", slow_after(1, range(3)))
def test_the_arrays_extreme_rows_equal_full_enumeration(seed):
    members, horizon = random_members(seed, 3, 6), random_horizon(seed, 6, 0.2)
    uncertain = [d for m in members for d in m["devices"] if "power" in d]
    nominal, everything, market = [np.array(d["power"]) for d in uncertain], [], Marginal()
    extremes = [
        Marginal(uncertainty={"method": "taguchi", "stance": stance})
        .clear(offers(members), horizon)
        .objective
        for stance in ("opportunistic", "robust")
    ]
    for factors in product((0.9, 1.1), repeat=len(uncertain)):
        for device, power, factor in zip(uncertain, nominal, factors, strict=True):
            device["power"] = power * factor
        everything.append(market.clear(offers(members), horizon).objective)
    assert extremes == approx([min(everything), max(everything)])
