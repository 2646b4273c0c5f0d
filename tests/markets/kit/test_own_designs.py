"""A design of one's own, on the public kit."""

import ast
import importlib
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import markets
from markets import (
    AuditError,
    Charge,
    ClearingError,
    CommunityMarket,
    Dispatch,
    Horizon,
    Load,
    MemberKeys,
    Offer,
    OfferError,
    Series,
    settle,
)
from markets.kit.settlement.form import RESERVED_TABLES
from simulator import InputError, load_scenario, simulate
from tests.invented import assert_balanced, costs, generator, load, member, offers, pv, scenario
from tests.markets.network.feeders import line
from tests.own_kinds import Quotas

STREET = [member("a", load(2), quota_kwh=1), member("b", load(2)), member("c", pv(5))]
HOUR = Horizon.of(1, 0.3, 0.1)


def test_a_design_reads_its_own_member_keys_and_their_defaults():
    results = simulate(scenario(STREET, "quotas", slots=1, sell=0.1))
    assert list(results.flows["community_import_kwh"]) == approx([1, 2, 0])
    assert costs(results) == approx({"a": 0.1 + 0.3, "b": 0.2, "c": -0.5})
    assert_balanced(results)


def test_a_method_is_compiled_once_and_gets_each_days_data():
    market = Quotas()
    for quota in (1, 0.5):
        members = offers([STREET[0] | {"quota_kwh": quota}, *STREET[1:]])
        assert market.clear(members, HOUR).trades.community_import[0] == approx([quota])
    assert len(market.models._models) == 1


def test_a_wrong_member_key_is_refused_at_its_place_and_another_market_says_it_is_unused():
    with pytest.raises(InputError, match=r'member "a", quota_kwh: must be greater than or equal'):
        load_scenario(scenario([member("a", load(1), quota_kwh=-1)], "quotas"))
    with pytest.raises(InputError, match=r'quota_kw: unknown key. Did you mean "quota_kwh"'):
        load_scenario(scenario([member("a", load(1), quota_kw=1)], "quotas"))
    assert "does not use members' quota_kwh" in load_scenario(scenario(STREET)).notes[0]


class Auctioneer(CommunityMarket):
    """Its closure reads a series of the first member, and writes its balance backwards."""

    class Member(MemberKeys):
        most_from_grid: Series

    def solve(self, offers, horizon):
        def define(model):
            limit = offers[0].most_from_grid
            model.grid = pyo.Var(model.slots, bounds=lambda _, t: (0, limit[t]))
            model.balance = pyo.Constraint(
                model.slots,
                rule=lambda _, t: -sum(m.net[t] for m in model.members) - model.grid[t] == 0,
            )
            grid = sum(horizon.buy[t] * model.grid[t] for t in model.slots)
            model.cost = pyo.Objective(expr=model.hours * grid + model.running_cost)

        optimum = self.optimise(offers, horizon, define, prices="balance")
        return settle(optimum.dispatch, optimum.price("balance"))


def test_a_closure_gets_each_days_numbers_and_a_series_key_is_cut_to_the_gate():
    limit = np.repeat([5, 1], 24)
    members = [member("a", load(2)), member("b", generator(5, 0.5))]
    members = [each | {"most_from_grid": limit} for each in members]
    data = scenario(members, Auctioneer(), days=2, forecast={"type": "noisy", "error": 0})
    results = simulate(data | {"gates": {"intraday": ["12:00"]}})
    assert list(results.prices["price"]) == approx([0.3] * 24 + [0.5] * 24)


def test_a_required_member_key_is_asked_for():
    with pytest.raises(InputError, match="most_from_grid: this key is required"):
        load_scenario(scenario([member("a", load(1))], Auctioneer()))
    with pytest.raises(OfferError, match="most_from_grid: this key is required"):
        Auctioneer().clear([Offer(name="a", devices=[Load(power=1)])], HOUR)


def test_a_member_key_cannot_take_a_name_that_every_member_has():
    with pytest.raises(TypeError, match='every member has "position"'):

        class Clashing(CommunityMarket):
            class Member(MemberKeys):
                position: float = 0


def changed(clearing, **changes):
    vars(clearing).update(changes)
    return clearing


def reversed_members(clearing):
    dispatch = clearing.dispatch
    return settle(Dispatch(HOUR, dispatch.offers[::-1], dispatch.schedules[::-1]), 0.2)


MISTAKES = {
    "returned None, not a Clearing": lambda c: None,
    "in this order": reversed_members,
    'charge "tax" must have the shape \\(3,\\)': lambda c: changed(
        c, charges=[Charge("tax", "grid", np.ones(2))]
    ),
    'names the account "state"': lambda c: changed(c, charges=[Charge("tax", "state", np.ones(3))]),
    'price at "x" must be a NumPy array': lambda c: changed(c, prices={"x": 0.2}),
    'cannot be named "bills"': lambda c: changed(c, tables={"bills": {"a": [1]}}),
    '"Network", since Wattfair writes': lambda c: changed(c, tables={"Network": {"a": [1]}}),
    "lists or arrays of one length": lambda c: changed(c, tables={"t": {"a": [1], "b": [1, 2]}}),
    "must count from 0 to 0": lambda c: changed(c, tables={"t": {"slot": [3]}}),
    "the pool is left with": lambda c: settle(c.dispatch, np.array([[0.3], [0.3], [0.1]])),
    "but got the shape \\(2,\\)": lambda c: settle(c.dispatch, [0.1, 0.2]),
    "trades a negative amount": lambda c: settle(
        c.dispatch, 0.2, np.array([[-1], [1], [0]]), np.zeros((3, 1))
    ),
    "imports and exports at once": lambda c: settle(
        c.dispatch, 0.2, np.array([[3], [0], [0]]), np.array([[0], [0], [3]])
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_design_that_returns_something_wrong_is_told_what(message):
    class Wrong(CommunityMarket):
        def solve(self, offers, horizon):
            return MISTAKES[message](settle(self.alone.clear(offers, horizon).dispatch, 0.2))

    with pytest.raises((AuditError, ClearingError), match=message):
        simulate(scenario(STREET, Wrong(), slots=1))


def test_the_kit_does_not_write_over_a_designs_own_table():
    class Own(CommunityMarket):
        def solve(self, offers, horizon):
            clearing = settle(self.own_schedules(offers, horizon), 0.2)
            return changed(clearing, tables={"robustness": {"a": [1]}})

    with pytest.raises(AuditError, match='cannot be named "robustness"'):
        simulate(scenario(STREET, Own(uncertainty={}), slots=1))


def test_the_reserved_names_are_those_of_the_tables_that_a_run_with_every_feature_writes():
    panels = pv(1, investment={"fixed": 100, "years": 10})
    adopting = {"type": "adopting", "innovation": 1, "device": pv(1)}
    members = [
        member("a", load(1), panels, bus=2, position=[0, 0], behaviour="inattentive"),
        member("b", load(2), bus=2, behaviour=adopting),
    ]
    features = {
        "network": {
            "feeder": {"base_kv": 0.4, "lines": [line(1, 2, 0.01)]},
            "control": "envelopes",
        },
        "gates": {"intraday": ["01:00"]},
        "forecast": "noisy",
        "social": [["a", "b"]],
    }
    written = set(simulate(scenario(members, "mid_market", slots=2, **features)).names)
    assert written <= RESERVED_TABLES
    assert RESERVED_TABLES - written == {"runs"}


def test_a_model_without_an_objective_or_the_named_balance_is_told_so():
    members = [offer.on(HOUR) for offer in offers(STREET)]
    with pytest.raises(ClearingError, match="needs one objective"):
        Quotas().optimise(members, HOUR, lambda model: None)
    with pytest.raises(ClearingError, match=r'no constraint "pol". Did you mean "pool"'):
        Quotas().optimise(members, HOUR, Quotas().define, {"quota": [1, 1, 1]}, prices="pol")


@pytest.mark.parametrize("design", ["peer_to_peer", "sharing_keys"])
def test_a_design_on_the_kit_imports_only_public_names(design):
    for file in Path(markets.__file__).with_name("designs").glob(f"{design}/*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            module = getattr(node, "module", None) or ""
            if module.startswith("markets") and design not in module:
                assert {alias.name for alias in node.names} <= set(markets.__all__)


@pytest.mark.parametrize(
    ("package", "name"),
    [("marginal", "Marginal"), ("rules", "PricingRule"), ("distribution", "Distribution")],
)
def test_the_packages_of_version_1_can_still_be_imported(package, name):
    assert getattr(importlib.import_module(f"markets.{package}"), name) is getattr(markets, name)


def test_an_offer_still_takes_and_shows_the_released_designs_keys():
    offer = Offer(name="a", devices=[], bus=3, weights={"community": 0.1})
    assert (offer.bus, offer.weights.community, offer.preferences) == ("3", 0.1, None)
    assert offer.replace(neighbourhood="north").neighbourhood == "north"
