import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

from markets import PeerToPeer
from markets.solvers import solver
from simulator import InputError, load_scenario, simulate
from simulator.basics import memory
from tests.invented import (
    assert_balanced,
    battery,
    case,
    costs,
    flexible,
    generator,
    load,
    member,
    offers,
    pv,
    random_horizon,
    random_members,
    scenario,
)


def peers(members, slots=1, sell=0.1, **options):
    return simulate(scenario(members, {"type": "peer_to_peer"} | options, slots=slots, sell=sell))


def traded(results):
    return results.table("trades").groupby(["seller", "buyer"])["kwh"].sum().to_dict()


def test_a_neighbour_too_far_away_buys_from_the_grid():
    results = case("peers-one-hour")
    assert results.summary()["cost"] == approx(1.35)
    assert traded(results) == approx({("roof", "near"): 2, ("roof", "further"): 3})
    # The roof has more than it can sell, so it gets the grid's price and buyers bear the distance.
    assert costs(results) == approx({"roof": -0.6, "near": 0.3, "further": 0.75, "far": 0.9})
    assert_balanced(results)


@pytest.mark.parametrize("seed", range(3))
def test_without_a_distance_fee_it_costs_what_marginal_costs(seed):
    members = random_members(seed, kinds=("battery", "generator", "flexible", "curves", "ev"))
    ours, theirs = (
        simulate(scenario(members, {"type": kind, "fee": 0.01}, peak=0.2)).summary()["cost"]
        for kind in ("peer_to_peer", "marginal")
    )
    assert ours == approx(theirs)


def test_a_premium_steers_a_buyer_and_is_not_paid():
    members = [
        member("buyer", load(1), premiums={"green": 0.05}),
        member("coal", generator(5, 0.15), attributes={"green": 0}),
        member("gas", generator(5, 0.18), attributes={"green": 1, "fuel": "biogas"}),
    ]
    results = peers(members)
    assert traded(results) == approx({("gas", "buyer"): 1})
    assert costs(results)["buyer"] == approx(0.18)
    assert results.clearings["objective"][0] == approx(0.13)
    members[0]["premiums"] = {"fuel=biogas": 0.05}
    assert traded(peers(members)) == approx({("gas", "buyer"): 1})


def test_nobody_resells_to_reach_a_stranger():
    members = [
        member("roof", pv(3), position=[0, 0]),
        member("middle", battery(), position=[1, 0]),
        member("shop", load(3), position=[2.5, 0]),
    ]
    assert traded(peers(members, partners=1)) == {}
    assert traded(peers(members, partners=2)) == approx({("roof", "shop"): 3})


def test_equally_near_members_are_all_partners():
    places = {"a": [0, 1], "a2": [0, 1.1], "b": [1, 0], "b2": [1.1, 0]}
    members = [member(name, load(1), position=place) for name, place in places.items()]
    results = peers([*members, member("roof", pv(9), position=[0, 0])], partners=1)
    assert traded(results) == approx({("roof", "a"): 1, ("roof", "b"): 1})


def test_a_missing_position_and_an_unknown_attribute_are_refused():
    with pytest.raises(InputError, match='member "a", position: distance_fee and partners need'):
        peers([member("a", load(1))], distance_fee=0.1)
    with pytest.raises(InputError, match='premiums: no member has the attribute "gren"'):
        peers([member("a", load(1), premiums={"gren": 1}, attributes={"green": 1})])


def least_cost(net, places, green, premium, horizon, fee, distance_fee, partners):
    """A transport problem for each slot, from the definition."""
    km = np.linalg.norm(places[:, None] - places, axis=2)
    near = km.argsort(axis=1).argsort(axis=1) <= partners
    count, total = len(net), 0.0
    cost = 2 * fee + distance_fee * km - np.outer(green, premium)
    sums = np.r_[np.kron(np.eye(count), np.ones(count)), np.kron(np.ones(count), np.eye(count))]
    for kw, buy, sell in zip(net.T, horizon.buy, horizon.sell, strict=True):
        supply, demand = np.maximum(kw, 0), np.maximum(-kw, 0)
        bounds = [(0, None if allowed else 0) for allowed in (near | near.T).ravel()]
        saving = optimize.linprog(
            (cost - buy + sell).ravel(), sums, np.r_[supply, demand], bounds=bounds
        )
        total += buy * demand.sum() - sell * supply.sum() + saving.fun
    return total


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_a_transport_problem_written_apart(seed):
    rng, horizon = np.random.default_rng(seed), random_horizon(seed)
    members = random_members(seed, 9, kinds=())
    places, green = rng.uniform(0, 4, (9, 2)), rng.integers(0, 2, 9)
    premium, partners = rng.choice([0, 0.05], 9), [2, 8][seed % 2]
    for each, place, has, worth in zip(members, places, green, premium, strict=True):
        each |= {
            "position": list(place),
            "attributes": {"green": has},
            "premiums": {"green": worth},
        }
    market = PeerToPeer(fee=0.005, distance_fee=0.04, partners=partners)
    clearing = market.clear(offers(members), horizon)
    terms = places, green, premium, horizon, 0.005, 0.04, partners
    assert clearing.objective == approx(least_cost(clearing.dispatch.net_kw, *terms))


def test_a_large_case_with_stores_is_rounded_and_its_gap_is_honest(monkeypatch):
    members = random_members(1, 8, slots=8, kinds=("battery",))
    members = [each | {"position": [n, 0]} for n, each in enumerate(members)]
    exact = peers(members, slots=8, partners=1).clearings.iloc[0]
    monkeypatch.setattr(solver, "_LARGE", 0)
    rounded = peers(members, slots=8, partners=1).clearings.iloc[0]
    assert (exact["status"], rounded["status"]) == ("optimal", "local_optimum")
    assert -1e-7 <= rounded["objective"] / exact["objective"] - 1 <= rounded["gap"]


def test_the_method_for_large_meshes_gives_the_same_bills(monkeypatch):
    members = random_members(1, 8, slots=8, kinds=("battery",))
    members = [each | {"position": [n, n % 3]} for n, each in enumerate(members)]
    usual = peers(members, slots=8, partners=2, distance_fee=0.01)
    monkeypatch.setattr("markets.kit.modelling.optimum._MESH_ROWS", 0)
    meshed = peers(members, slots=8, partners=2, distance_fee=0.01)
    assert "piqp" in usual.clearings["solver"][0] and meshed.clearings["solver"][0] == "highs"
    assert costs(meshed) == approx(costs(usual), abs=1e-6)


@pytest.mark.parametrize(
    ("fee", "welfare", "consumed", "volume"), [(0, 125, 1440, None), (0.01, 102, 1152, 1020.494)]
)
def test_both_rows_of_baroches_table(sample_data, fee, welfare, consumed, volume):
    assets = pd.read_csv(sample_data / "markets/baroche_51_agents.csv")

    def device(row):
        if row.Pmin < 0:
            return flexible(-row.Pmin, min_kw=-row.Pmax, value=row.b, quadratic_value=row.a / 2)
        return generator(row.Pmax, row.b, min_kw=row.Pmin, quadratic_cost=row.a / 2)

    members = [member(str(n), *map(device, own.itertuples())) for n, own in assets.groupby("Agent")]
    market = {"type": "peer_to_peer", "fee": fee}
    results = simulate(scenario(members, market, slots=1, buy=1, sell=0))
    assert -results.summary()["cost"] == approx(welfare, abs=0.5)
    assert -results.devices["power_kw"].clip(upper=0).sum() == approx(consumed, abs=0.5)
    if volume:  # By bisection on the price. The paper has 1,021.
        assert results.table("trades")["kwh"].sum() == approx(volume, abs=5e-4)
    else:
        assert results.table("trades")["price"].to_numpy() == approx(0.1522, abs=5e-5)


def test_positions_and_attributes_are_drawn_and_kept():
    homes = member("h", load(1), count=3, position=[0, {"uniform": [1, 2]}])
    homes["attributes"] = {"profile": {"choice": ["=rich"]}, "age": 40}
    results = simulate(scenario([homes, member("x", load(1))], slots=1))
    table = results.table("members").set_index("member")
    assert list(table["profile"]) == ["=rich"] * 3 + [""]
    assert table["y_km"].nunique() == 3 and table["age"].sum() == 120
    with pytest.raises(InputError, match=r"attributes.age: expected a number or text"):
        load_scenario(scenario([member("a", load(1), attributes={"age": [1]})]))


def town(count, **options):
    place = [{"uniform": [0, 100]}] * 2
    members = [
        member("home", load(1), count=count // 2, position=place),
        member("roof", pv(2), count=count // 2, position=place),
    ]
    return scenario(members, {"type": "peer_to_peer"} | options)


@pytest.mark.parametrize(
    ("count", "room"), [(300, 0.5e9), pytest.param(5000, 4e9, marks=pytest.mark.slow)]
)
def test_more_pairs_than_memory_holds_are_refused_at_loading_by_the_key_that_helps(
    count, room, monkeypatch
):
    monkeypatch.setattr(memory, "room", lambda: room)
    with pytest.raises(InputError, match=r"market\.partners: .* Set partners") as refusal:
        load_scenario(town(count))
    told = re.search(r"about ([\d,.]+) GB", str(refusal.value))[1].replace(",", "")
    assert float(told) == approx((count / 2) ** 2 * 24 * 1600 / 1e9, rel=0.1)
    assert load_scenario(town(count, partners=10))


def test_pairs_that_are_too_far_apart_to_trade_do_not_count_against_memory(monkeypatch):
    monkeypatch.setattr(memory, "room", lambda: 0.5e9)
    assert load_scenario(town(300, distance_fee=0.1))
