"""What happens when the day is not as planned."""

import numpy as np
import pytest
from pytest import approx

from simulator import simulate
from tests.invented import (
    LOSSLESS,
    Expects,
    assert_balanced,
    battery,
    car,
    case,
    costs,
    generator,
    load,
    member,
    pv,
    random_members,
    scenario,
)
from tests.marks import slow_after

GATES = {"intraday": ["06:00", "12:00", "18:00"]}
EVERYTHING = ("battery", "generator", "flexible", "ev")


def paid(results, item):
    rows = results.ledger.query("item == @item")
    net = (
        rows.groupby("payer")["amount"]
        .sum()
        .sub(rows.groupby("payee")["amount"].sum(), fill_value=0)
    )
    return net.reindex(results.by_member().index.sort_values(), fill_value=0).to_dict()


def test_deviations_net_inside_first_and_the_peak_follows_the_meter():
    members = [
        member("a", load(5), forecast=Expects(kw=2)),
        member("b", load(1), forecast=Expects(kw=2)),
    ]
    results = simulate(scenario(members, slots=1, peak=1, imbalance={"short": 0.5, "long": 0.1}))
    assert paid(results, "imbalance_netted") == approx({"a": 0.3, "b": -0.3})
    assert paid(results, "imbalance") == approx({"a": 1.0, "b": 0})
    assert paid(results, "peak") == approx({"a": 2 + 2, "b": 2}, abs=1e-6)
    assert costs(results, "standalone_cost") == approx({"a": 5 * 0.3 + 5, "b": 0.3 + 1})
    assert list(results.flows["grid_import_kwh"]) == approx([5, 1])
    assert list(results.flows["planned_export_kwh"]) == approx([-2, -2])


def test_an_intraday_gate_trades_the_difference_and_earlier_trades_stand():
    members = [member("a", load(5), forecast=Expects(kw=2)), member("g", generator(9, 0.1))]
    results = simulate(
        scenario(members, slots=2, gates={"intraday": ["01:00"]}, imbalance={"penalty": 0.1})
    )
    assert list(results.clearings["gate"]) == ["day_ahead", "intraday_01:00"]
    assert costs(results) == approx({"a": 2 * 0.2 + 3 * 0.4 + 3 * 0.1, "g": 0}, abs=1e-6)
    assert costs(results, "standalone_cost")["a"] == approx(2 * 5 * 0.3)


def test_a_store_absorbs_its_owners_error_until_it_is_empty():
    home = member(
        "a", load(2), battery(initial_kwh=1.5, wear_cost=0.001, **LOSSLESS), forecast=Expects(kw=1)
    )
    assert list(simulate(scenario([home], slots=3)).flows["imbalance_kwh"]) == approx([-1] * 3)
    results = simulate(scenario([home | {"absorb_errors": True}], slots=3))
    assert list(results.flows["imbalance_kwh"]) == approx([0, -0.5, -1], abs=1e-6)


def test_curtailable_pv_gives_more_than_was_forecast():
    results = simulate(
        scenario([member("a", pv(5, curtailable=True), forecast=Expects(kw=2))], slots=1)
    )
    assert list(results.devices["power_kw"]) == [5]


def test_an_outage_is_a_surprise_today_and_known_for_tomorrow():
    events = [{"type": "outage", "member": "g", "at": "2024-06-03 08:30", "hours": 20}]
    results = simulate(
        scenario([member("a", load(2)), member("g", generator(9, 0.1))], days=2, events=events)
    )
    assert list(results.devices.query("member == 'g'")["power_kw"]) == approx(
        [2] * 8 + [0] * 21 + [2] * 19, abs=1e-6
    )
    assert list(results.community["imbalance_kwh"]) == approx(
        [0] * 8 + [2] * 16 + [0] * 24, abs=1e-5
    )


def test_an_islanded_home_empties_its_battery_and_then_sheds_load():
    home = member("a", load(2), battery(initial_kwh=3, wear_cost=0.001, **LOSSLESS))
    results = simulate(
        scenario(
            [home], slots=4, events=[{"type": "islanding", "at": "2024-06-03 01:00", "hours": 2}]
        )
    )
    assert list(results.flows["grid_import_kwh"]) == approx([2, 0, 0, 2], abs=1e-6)
    assert list(results.devices.query("type == 'load'")["power_kw"]) == approx([-2, -2, -1, -2])
    assert paid(results, "lost_load") == approx({"a": 3})


@pytest.mark.parametrize(
    ("event", "cheap", "times"), [("ev_late", "17:00", [8, 19]), ("ev_early", "06:00", [6, 17])]
)
def test_a_car_away_at_the_wrong_time_misses_its_charge_and_makes_up_for_it(event, cheap, times):
    buy = np.full(48, 0.3)
    buy[int(cheap[:2])] = 0.1
    events = [{"type": event, "at": "2024-06-03", "hours": 2}]
    results = simulate(
        scenario([member("a", car(5, **LOSSLESS))], days=2, buy=buy, events=events, gates=GATES)
    )
    moves = results.events.query("agent == 'a/ev'")["time"].dt.hour
    assert list(moves) == [*times, 8, 17]
    assert results.devices["power_kw"][int(cheap[:2])] == 0
    assert results.devices["stored_kwh"].iloc[-1] >= 20 - 1e-6


def test_a_late_offer_is_refused_and_members_join_and_leave():
    events = [
        {"type": "join", "member": "a", "at": "2024-06-04"},
        {"type": "missed_gate", "member": "a", "at": "2024-06-05"},
        {"type": "leave", "member": "a", "at": "2024-06-07"},
    ]
    results = simulate(scenario([member("a", load(1)), member("b", pv(2))], days=5, events=events))
    own = results.bills.query("member == 'a'")
    assert list(own["in_community"]) == [False, True, False, True, False]
    assert list(own["gain"]) == approx([0, 6, 0, 6, 0])
    assert {"joined", "offer_refused", "left"} <= set(results.events["event"])


EVENTS = [
    {"type": "outage", "probability": 0.2, "hours": 15},
    {"type": "islanding", "probability": 0.4, "hours": 3},
    {"type": "ev_late", "probability": 0.4, "hours": 8},
    {"type": "ev_early", "probability": 0.4, "hours": 7},
    {"type": "missed_gate", "probability": 0.2},
    {"type": "leave", "probability": 0.1},
    {"type": "join", "probability": 0.5},
]
MARKETS = [
    "standalone",
    "marginal",
    "collective",
    "preference",
    "auction",
    "bill_sharing",
    {
        "type": "marginal",
        "sharing": "proportional",
        "ancillary": {"regulation": {"price": 0.05, "called": 0.1}},
    },
    {"type": "collective", "method": "admm", "admm": {"max_rounds": 15}},
    {"type": "supply_demand", "effort": 0.01},
    {"type": "mid_market", "uncertainty": {"deviation": 0.3}},
    {
        "type": "distribution",
        "feeder": "ieee33",
        "microgrids": ["car"],
        "bidding": "price_taking",
        "islanding": [3],
    },
]


@pytest.mark.parametrize("number", slow_after(2, range(len(MARKETS))))
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (20, 40))]
)
def test_energy_and_money_balance_under_every_event(number, seed):
    members, market = random_members(seed + number, 3, kinds=EVERYTHING), MARKETS[number]
    members.append(
        member(
            "car",
            load(1),
            car(25, discharge_kw=3),
            generator(2, 0.2, ramp_kw_per_h=1),
            absorb_errors=True,
        )
    )
    members[0] |= {
        "behaviour": ["withholding", "markup"],
        "preferences": {"buy": {"community": 0.7}},
    }
    members[1] |= {"behaviour": "inattentive", "forecast": "persistence"}
    members = [data | {"connection_kw": 8, "bus": 5} for data in members]
    peak = 0.2 * ("feeder" not in market)
    results = simulate(
        scenario(
            members,
            market,
            days=3,
            peak=peak,
            forecast="noisy",
            events=EVENTS,
            gates=GATES,
            seed=seed + number,
        )
    )
    assert_balanced(results)
    net = results.devices.groupby(["time", "member"])["power_kw"].sum()
    assert net.abs().max() <= 8 + 1e-5
    assert results.devices["stored_kwh"].min() >= -1e-6


@pytest.mark.parametrize("market", slow_after(1, ["marginal", "collective", "auction"]))
def test_with_perfect_forecasts_nothing_changes(market):
    data = scenario(random_members(1, kinds=EVERYTHING), market, days=2, peak=0.2)
    plain = simulate(data)
    for forecast in ("perfect", {"type": "noisy", "error": 0}):
        gated = simulate(
            data | {"gates": GATES, "forecast": forecast, "imbalance": {"penalty": 0.1}}
        )
        assert gated.summary()["imbalance_kwh"] == approx(0, abs=1e-4)
        for column in (
            ("cost", "standalone_cost") if forecast == "perfect" or market != "auction" else ()
        ):
            assert costs(gated, column) == approx(costs(plain, column), abs=1e-4)


@pytest.mark.slow
def test_error_raises_the_cost_and_intraday_gates_win_part_of_it_back():
    data = scenario(random_members(5), imbalance={"penalty": 0.03})
    perfect = simulate(data).summary()["cost"]
    noisy, gated = (
        np.mean(
            [
                simulate(data | {"forecast": "noisy", "seed": seed} | more).summary()["cost"]
                for seed in range(10)
            ]
        )
        for more in ({}, {"gates": {"intraday": [f"{hour}:00" for hour in range(3, 24, 3)]}})
    )
    assert perfect < gated < noisy


def test_the_dso_clears_the_bids_that_microgrids_send():
    events = case("distribution-withholding").events
    assert list(events["agent"] + " " + events["event"])[:6] == [
        "dso gate_opened",
        "rival offer_sent",
        "town offer_sent",
        "microgrid bid_sent",
        "dso gate_closed",
        "microgrid bid_accepted",
    ]
