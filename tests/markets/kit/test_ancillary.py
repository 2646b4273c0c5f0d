from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from markets import AuditError, Collective, Horizon, Marginal, Preference
from simulator import simulate
from tests.invented import (
    LOSSLESS,
    assert_balanced,
    battery,
    case,
    generator,
    member,
    offers,
    pv,
    random_horizon,
    random_members,
    scenario,
)
from tests.marks import slow_after

SERVICES = {
    "reserve": {"price": 0.05, "max_kw": 6, "called": 0.1},
    "regulation": {"price": 0.04, "max_kw": 8, "called": 0.2},
    "renewable_share": 0.1,
}


@pytest.mark.parametrize("market", ["preference", "marginal", "collective"])
def test_one_hour_sells_a_generators_spare_room(market):
    results = case("ancillary-one-hour", {"market.type": market})
    assert results.clearings["objective"].sum() == approx(0.24)
    income = results.ledger.query("payer == 'system_operator' and payee == 'diesel'")
    assert dict(zip(income["item"], income["amount"], strict=True)) == approx(
        {"reserve": 0.2, "regulation": 0.36}
    )


def test_called_reserve_burns_fuel_and_is_bid_in_blocks_at_marginal_cost():
    # 0.08 = 0.5 · (0.1 + 2 · 0.01 · 0.5 · R) at R = 6.
    members = offers([member("g", generator(20, 0.1, quadratic_cost=0.01))])
    clearing = Marginal(ancillary={"reserve": {"price": 0.08, "called": 0.5}}).clear(
        members, Horizon.of(1, 0.3)
    )
    assert clearing.objective == approx(0.3 + 0.09 - 0.48)
    bids = clearing.tables["service_bids"]
    assert [*bids["kw"], *bids["price"]] == approx([2, 2, 2, 0.14, 0.18, 0.22], abs=1e-4)


def test_a_store_offers_no_more_than_it_holds_and_pv_no_more_than_its_share():
    members = offers([member("a", battery(initial_kwh=3, **LOSSLESS)), member("b", pv([10]))])
    ancillary = {"reserve": {"price": 0.2}, "renewable_share": 0.1}
    clearing = Marginal(ancillary=ancillary).clear(members, Horizon.of(1, 0.3, 0.05))
    assert clearing.cost == approx([-0.6, -0.2 - 0.45])


@pytest.mark.parametrize(
    ("seed", "market"), slow_after(3, list(enumerate([Marginal, Collective, Preference] * 2)))
)
def test_services_never_raise_the_cost_and_every_kw_can_be_delivered(seed, market):
    members = random_members(seed, 5, 24, ("battery", "generator", "curves", "ev"))
    members = offers([data | {"connection_kw": 7} for data in members])
    horizon = random_horizon(seed)
    clearing = market(ancillary=SERVICES).clear(members, horizon)
    assert clearing.objective < market().clear(members, horizon).objective
    for offer, schedules in zip(clearing.dispatch.offers, clearing.dispatch.schedules, strict=True):
        for device, plan in zip(offer.devices, schedules, strict=True):
            for t in range(24) if plan.held is not None else ():
                before = {} if plan.stored is None or not t else {"initial_kwh": plan.stored[t - 1]}
                now = device.window(slice(t, t + 1)).replace(**before)
                for change in (plan.held[0, t] + plan.held[1, t], -plan.held[2, t]):
                    wanted = type(plan)(np.array([plan.power[t] + change]))
                    assert now.deliver(wanted, 1.0).power == approx(wanted.power, abs=1e-5)


@pytest.mark.parametrize("budget", [0, 1, 3, 8])
def test_protection_equals_the_worst_case_by_brute_force(budget):
    prices = np.array([[0.05, 0.02, 0.08, 0.03], [0.01, 0.06, 0.04, 0.07]])
    ancillary = {
        "reserve": {"price": prices[0], "max_kw": 3},
        "regulation": {"price": prices[1], "max_kw": 5},
    }
    market = Marginal(ancillary=ancillary | {"price_deviation": 0.4, "price_budget": budget})
    clearing = market.clear(offers([member("g", generator(6, 0.2))]), Horizon.of(4, 0.3))
    held = clearing.dispatch.schedules[0][0].held
    revenues = (prices * [held[0], held[1] + held[2]]).ravel()
    worst = min(
        revenues.sum() - 0.4 * revenues[list(hit)].sum() for hit in combinations(range(8), budget)
    )
    assert clearing.objective == approx(-worst, abs=1e-7)
    assert market.solver.solve(
        next(iter(market.models._models.values())).problem()
    ).objective == approx(-worst)


def test_the_audit_refuses_reserve_that_is_not_there():
    market = Marginal(ancillary={"reserve": {"price": 0.2}})
    clearing = market.clear(offers([member("a", battery(initial_kwh=3))]), Horizon.of(1, 0.3))
    clearing.dispatch.schedules[0][0].held[0] += 1
    with pytest.raises(AuditError, match="lacks the energy for its services"):
        market.audit(clearing)


def test_services_are_delivered_and_settled_over_several_days():
    data = scenario(random_members(2), {"type": "marginal", "ancillary": SERVICES}, days=2)
    results = simulate(data)
    assert results.bills["cost"].sum() == approx(results.clearings["objective"].sum(), abs=1e-5)
    assert results.summary()["imbalance_kwh"] == approx(0, abs=1e-4)
    assert_balanced(simulate(data | {"forecast": "noisy", "gates": {"intraday": ["12:00"]}}))
