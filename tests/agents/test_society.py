import pickle

import numpy as np
import pytest
from pytest import approx

from agents import Behaviour
from agents.behaviour.situation import PastDay
from experiments import figures
from simulator import InputError, Simulation, load_scenario, simulate
from tests.invented import (
    LOSSLESS,
    assert_balanced,
    assert_same_tables,
    battery,
    car,
    costs,
    flexible,
    generator,
    load,
    member,
    pv,
    scenario,
)

NOON = {"periods": {"10:00": 3, "14:00": 0}}


def adopting(device=None, **keys):
    return {"type": "adopting", "device": device or pv(1), "innovation": 1, "imitation": 0} | keys


def first_days(results):
    rows = results.table("installations")
    return {m: (day - results.bills["day"][0]).days for m, day in rows[["member", "day"]].values}


def seen_by(name, data):
    seen = []

    class Watching(Behaviour):
        def declare(self, offer, situation):
            seen.append(situation)
            return offer

    simulate(load_scenario(data, {f"members.{name}.behaviour": Watching()}))
    return seen


def test_an_offer_sees_the_days_settled_before_its_gate_and_only_its_contacts():
    members = [
        member("a", load([1] * 24 + [2] * 24 + [3] * 48), attributes={"income": 7}),
        member("seller", generator(9, 0.1), behaviour={"type": "markup", "markup": 0.5}),
        member("stranger", load(1)),
    ]
    *early, last = seen_by("a", scenario(members, days=4, social=[["a", "seller"]]))
    assert [len(situation.past) for situation in early] == [0, 0, 1]
    assert [day.net_kw[0] for day in last.past] == [-1, -2]
    assert last.past[-1].price == approx(np.full(24, 0.15))
    assert (last.past[-1].cost, last.past[-1].gain) == approx((48 * 0.15, 48 * 0.15))
    (contact,) = last.contacts
    assert (contact.name, contact.markup, contact.devices) == ("seller", 0.5, ("generator",))
    assert contact.gain == approx(72 * 0.05) and early[0].contacts[0].gain is None
    assert last.attributes == {"income": 7} and b"stranger" not in pickle.dumps(last)


def test_nothing_is_recorded_for_behaviours_that_do_not_look():
    simulation = Simulation(scenario([member("a", pv(1), behaviour="markup")], days=2))
    simulation.step()
    conduct = simulation.members["a"].conduct
    assert not conduct.past and not conduct.circle.listed()


def test_a_day_of_another_length_is_read_by_the_clock():
    day = PastDay(0, 0, 0, 0, None, np.array([0, 60, 180]), *[None] * 6)
    assert day.at_clock(np.array([5, 6, 7]), np.array([60, 120, 120, 180])).tolist() == [6, 6, 6, 7]


@pytest.mark.parametrize(
    ("social", "contacts"),
    [
        ({"type": "small_world", "contacts": 2, "rewiring": 0}, ["h-2", "h-10"]),
        ({"type": "nearest", "contacts": 3}, ["h-2", "h-3", "h-4"]),
        ("neighbourhood", ["h-5", "h-9"]),
        ([["h-7", "h-1"]], ["h-7"]),
    ],
)
def test_each_kind_of_network(social, contacts):
    members = [
        member(f"h-{n}", load(1), position=[n, 0], neighbourhood=n % 4) for n in range(1, 11)
    ]
    (situation,) = seen_by("h-1", scenario(members, social=social))
    assert {contact.name for contact in situation.contacts} == set(contacts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"social": [["a", "bb"]]}, r'social\[0\]: there is no member "bb". Did you mean "b"'),
        ({"social": "nearest"}, 'nearest needs the position of member "a" and 1 more'),
        ({"members.a.behaviour": adopting(max_payback_years=9)}, "needs an investment"),
        ({"members.a.behaviour": adopting({"type": "pv"})}, "device.power: this key is required"),
        ({"members.a.behaviour": adopting(pv(9)), "members.a.connection_kw": 5}, "must export 8"),
        ({"members.a.behaviour": adopting(car(50))}, r"behaviour\[0\].device.trips\[0\]"),
    ],
)
def test_faults_are_refused_at_load_time(change, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario([member("a", load(1)), member("b", load(1))]), change)


@pytest.mark.slow
def test_adoption_follows_the_bass_recursion():
    count, p, q = 400, 0.03, 0.4
    homes = member("home", load(1), count=count, behaviour=adopting(innovation=p, imitation=q))
    data = scenario([homes], "standalone", days=12)
    owners = np.r_[0, simulate(data).table("society")["pv_owners"]]
    before = owners[:-1]
    chance = p + q * before / (count - 1)
    expected, variance = (count - before) * chance, (count - before) * chance * (1 - chance)
    errors = np.diff(owners) - expected
    assert (abs(errors) < 3.5 * variance**0.5).all()
    assert abs(errors.sum()) < 3 * variance.sum() ** 0.5 and owners[-1] > count / 2


def test_on_a_ring_it_spreads_from_neighbour_to_neighbour():
    homes = member("h", load(1), count=8, behaviour=adopting(innovation=0, imitation=2))
    ring = {"type": "small_world", "contacts": 2, "rewiring": 0}
    results = simulate(scenario([homes, member("h-0", pv(1))], days=5, social=ring))
    assert first_days(results) == {f"h-{n}": min(n, 9 - n) - 1 for n in range(1, 9)}
    assert (results.events["event"] == "installed").sum() == results.summary()["installations"] == 8
    assert "adoption" in figures(results)


@pytest.mark.parametrize("device", [pv(NOON), battery(), car()])
def test_an_adopted_device_is_like_one_installed_on_that_day(device):
    device = device | {"investment": {"fixed": 3650, "years": 10}}
    buy, others = {"periods": {"00:00": 0.1, "06:00": 0.3}}, [member("b", load(1), pv(NOON))]
    deciding = member("a", load(1), behaviour=adopting(device, innovation=0.4))
    adopted = simulate(scenario([deciding, *others], days=5, buy=buy, seed=3))
    (day,) = adopted.table("installations")["day"]
    assert 0 < first_days(adopted)["a"] < 4
    event = {"type": "install", "member": "a", "at": day, "device": device}
    data = scenario([member("a", load(1)), *others], days=5, buy=buy, events=[event])
    installed = simulate(data | {"appraisal": False})
    for column in ("cost", "standalone_cost", "capital"):
        assert adopted.bills[column].to_numpy() == approx(installed.bills[column], abs=1e-6)


# Four hours a day, the panel saves 1 kW at 0.30 and exports 2 kW at 0.05: 584 a year. With a
# neighbour who takes those 2 kW at the mid-market rate of 0.175, it is 949.
@pytest.mark.parametrize(
    ("market", "price", "adopts"),
    [
        ("standalone", 5830, True),
        ("standalone", 5850, False),
        ("mid_market", 9480, True),
        ("mid_market", 9500, False),
    ],
)
def test_a_payback_is_judged_from_the_meter_and_the_market(market, price, adopts):
    panel = pv(NOON, investment={"fixed": price, "years": 20})
    home = member("a", load(1), behaviour=adopting(panel, max_payback_years=10))
    results = simulate(scenario([home, member("b", load(5))], market, days=3))
    assert first_days(results) == ({"a": 2} if adopts else {})


@pytest.mark.parametrize(("look_ahead", "kwh"), [(0, 1), ("24h", 3)])
def test_a_battery_that_looks_ahead_is_worth_the_next_morning_too(look_ahead, kwh):
    demand = {"periods": {"06:00": 2, "07:00": 0, "20:00": 1, "21:00": 0}}
    store = battery(**LOSSLESS, investment={"fixed": 1e6, "years": 10})
    home = member("a", load(demand), pv(NOON), behaviour=adopting(store, max_payback_years=1))
    data = load_scenario(scenario([home], "standalone", days=2), {"time.look_ahead": look_ahead})
    assert simulate(data).table("behaviour")["value"].tolist() == approx([365 * kwh * 0.25] * 2)


def markups(results, name):
    return results.table("behaviour").query("member == @name")["value"].to_numpy()


def test_an_imitator_copies_the_seller_that_gains_most():
    members = [
        member("town", load(5)),
        member("cheap", generator(4, 0.1), behaviour={"type": "markup", "markup": 0.3}),
        member("copy", generator(4, 0.1), behaviour={"type": "imitating", "markup": 1}),
    ]
    data = load_scenario(scenario(members, days=3), {"members.copy.behaviour.mutation": 0})
    assert markups(simulate(data), "copy").tolist() == [1, 1, 0.3]


@pytest.mark.slow
def test_imitators_who_compete_end_nearer_to_cost_than_a_lone_seller():
    def late_markup(count):
        behaviour = {"type": "imitating", "markup": 0.5, "mutation": 0.2}
        sellers = member("seller", generator(8, 0.1), count=count, behaviour=behaviour)
        results = simulate(scenario([member("town", load(5)), sellers], "auction", days=60))
        return np.median(markups(results, "seller-1")[-20:])

    assert late_markup(1) == 1 and late_markup(4) <= 0.25


def belonging(results, name):
    return results.bills.query("member == @name")["in_community"].astype(int).tolist()


def test_an_outsider_joins_when_its_contacts_gain_and_a_leaver_comes_back():
    sun = [0] * 72 + [3] * 168
    joining = {"type": "joining", "threshold": 1, "days": 2}
    members = [
        member("farm", pv(sun)),
        member("loyal", load(1)),
        member(
            "back", load(1), behaviour=[{"type": "leaving", "threshold": 1, "days": 2}, joining]
        ),
        member("new", load(1), behaviour=joining),
        member("alone", load(1), behaviour=joining),
    ]
    social = [["back", "loyal"], ["new", "loyal"]]
    results = simulate(scenario(members, "mid_market", days=10, social=social))
    # On day 3, the first with sun, a home gains 3. That is known at the gate for day 5.
    assert belonging(results, "new") == [0] * 5 + [1] * 5
    assert belonging(results, "back") == [1, 1, 1, 0, 0, 0, 1, 1, 1, 1]
    assert belonging(results, "alone") == [0] * 10
    assert results.table("society")["inside"].tolist() == [3, 3, 3, 2, 2, 3, 4, 4, 4, 4]


@pytest.mark.parametrize(("threshold", "gain"), [(0.59, 0), (0.61, -0.6)])
def test_a_satisficer_shifts_only_for_a_saving_above_its_threshold(threshold, gain):
    # Spread evenly, 3 of its 6 kWh fall into the dear half of the day.
    behaviour = {"type": "satisficing", "threshold": threshold}
    home = member("a", flexible(2, daily_kwh=6), behaviour=behaviour)
    results = simulate(scenario([home], buy={"periods": {"00:00": 0.1, "12:00": 0.3}}))
    assert costs(results, "gain")["a"] == approx(gain, abs=1e-6)


def test_a_satisficer_learns_of_the_communitys_cheap_noon():
    home = member(
        "a", flexible(2, daily_kwh=6), behaviour={"type": "satisficing", "threshold": 0.5}
    )
    results = simulate(scenario([home, member("farm", pv(NOON))], days=3))
    notes = results.table("behaviour").query("item == 'shifted'")
    assert notes["value"].tolist() == [0, 0, 1]


def test_a_learner_with_a_state_withholds_only_when_that_pays():
    # Short of demand, it gets the grid's price. 2 kW are short on all days, and 6 kW on weekdays.
    demand = {"schedule": [{"days": "weekend", "value": 3}, {"value": 7}]}
    behaviour = {"type": "q_learning", "state": "weekend", "exploration": 0}
    behaviour |= {"markups": [0], "withholdings": [0, 0.25, 0.75]}
    members = [member("town", load(demand)), member("s", generator(8, 0.1), behaviour=behaviour)]
    notes = simulate(scenario(members, days=28)).table("behaviour").query("item == 'withheld'")
    assert notes["value"].tolist()[-7:] == [0.25] * 5 + [0.75] * 2


def lively(order=1):
    store = battery(investment={"fixed": 500, "years": 10})
    behaviours = [
        adopting(pv(NOON), innovation=0.2, imitation=0.6),
        adopting(store, innovation=0.5, max_payback_years=9),
        {"type": "satisficing", "threshold": {"uniform": [0, 1]}},
    ]
    members = [
        member("home", load({"uniform": [0.5, 2]}), count=5, behaviour=behaviours),
        member("s", generator(3, 0.1), count=3, behaviour={"type": "imitating", "mutation": 0.4}),
        member("q", generator(1, 0.1), behaviour={"type": "q_learning", "state": "price"}),
        member("new", load(1), behaviour={"type": "joining", "days": 2}),
    ]
    data = scenario(members[::order], social="small_world", forecast="noisy")
    return data | {"time": {"start": "2024-03-28", "days": 7, "timezone": "Europe/Berlin"}}


@pytest.mark.slow
def test_neither_the_order_of_members_nor_a_stop_changes_anything(tmp_path):
    results = simulate(lively())
    assert_balanced(results)
    assert set(results.table("installations")["type"]) == {"pv", "battery"}
    assert_same_tables(simulate(lively(-1)), results)
    for days in (1, 3, 4):
        simulation = Simulation(lively(), out=tmp_path, resume=True)
        while simulation.days_done < days:
            simulation.step()
        simulation.results()  # It is then dropped without a word, as if killed.
    assert_same_tables(simulate(lively(), tmp_path, resume=True), results)
