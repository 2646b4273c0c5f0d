import gc
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from agents.community import Community
from markets import ClearingError
from simulator import InputError, load_results, load_scenario, simulate
from simulator.results import store
from tests.invented import (
    EVERYTHING,
    LOSSLESS,
    assert_balanced,
    assert_same_tables,
    battery,
    car,
    case,
    costs,
    eventful,
    generator,
    load,
    member,
    pv,
    random_members,
    scenario,
)
from tests.marks import slow_after

MARKETS = [
    "standalone",
    "marginal",
    "collective",
    "preference",
    "mid_market",
    "supply_demand_ratio",
    "bill_sharing",
    "auction",
]


@pytest.mark.slow
@settings(max_examples=24)
@given(st.integers(0, 10**6), st.sampled_from(MARKETS), st.sampled_from([0, 0.2]), st.booleans())
def test_energy_and_money_balance_and_the_order_of_members_changes_nothing(
    seed, market, peak, wild
):
    rng, members = np.random.default_rng(seed), random_members(seed, 4, kinds=EVERYTHING)
    buy = rng.uniform(-0.05 if wild else 0.2, 0.4, 24)
    sell = buy + rng.uniform(-0.2, 0.02 if wild else -0.1, 24)
    results = simulate(scenario(members, market, buy=buy, sell=sell, peak=peak))
    assert_balanced(results)
    assert results.summary()["imbalance_kwh"] == 0
    assert_same_tables(
        results, simulate(scenario(members[::-1], market, buy=buy, sell=sell, peak=peak))
    )


@pytest.mark.parametrize("seed", slow_after(1, range(3)))
def test_a_quarter_hourly_run_of_hourly_data_costs_the_same(seed):
    hourly = scenario(
        random_members(seed, kinds=EVERYTHING),
        days=2,
        buy={"periods": {"07:00": 0.3, "22:00": 0.2}},
        peak=0.2,
    )
    finer = json.loads(json.dumps(hourly))
    for device in (
        device for each in finer["members"] for device in each["devices"] if "power" in device
    ):
        device["power"] = np.repeat(device["power"], 4)
    coarse, fine = simulate(hourly), simulate(load_scenario(finer, {"time.step": "15min"}))
    assert fine.summary()["cost"] == approx(coarse.summary()["cost"], abs=1e-5)
    assert costs(fine, "standalone_cost") == approx(costs(coarse, "standalone_cost"), abs=1e-5)


@pytest.mark.parametrize(("start", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_a_day_on_which_the_clock_changes_has_its_own_length(start, hours):
    data = scenario([member("a", load(1)), member("b", car(9.5, "01:00", "04:00"))], buy=1)
    results = simulate(
        load_scenario(data, {"time": {"start": start, "days": 3, "timezone": "Europe/Berlin"}})
    )
    assert list(results.bills["cost"]) == approx([24, 10, hours, 10, 24, 10])
    assert results.community["time"].diff().dropna().unique().tolist() == [pd.Timedelta("1h")]
    assert str(results.flows["time"].dt.tz) == "Europe/Berlin"


def test_tomorrows_gate_is_held_while_today_is_delivered_and_the_car_comes_and_goes():
    events = simulate(
        scenario(
            [member("a", car(**LOSSLESS))], days=2, buy={"periods": {"00:00": 0.3, "20:00": 0.1}}
        )
    ).events
    first = events[events["time"].dt.day == 3]
    assert [
        (t.hour, who, what) for t, who, what in first[["time", "agent", "event"]].to_numpy()
    ] == [
        (8, "a/ev", "departure"),
        (10, "manager", "gate_opened"),
        (10, "a", "offer_sent"),
        (12, "manager", "gate_closed"),
        (12, "manager", "cleared"),
        (17, "a/ev", "arrival"),
    ]
    assert first["detail"].iloc[-1] == "12.00 kWh on board"
    assert events["time"].is_monotonic_increasing


def test_charge_and_a_generators_output_carry_over_midnight():
    buy = np.r_[[0.3] * 23, -0.1, [0.3] * 24]
    results = simulate(scenario([member("a", car(5, **LOSSLESS))], days=2, buy=buy, sell=-0.2))
    assert list(results.bills["cost"]) == approx([-0.7, 3 * 0.3])
    engine = member("g", generator(10, 0.1, ramp_kw_per_h=4))
    results = simulate(scenario([engine], days=2, sell=np.repeat([0.2, 0], 24)))
    assert list(results.devices["power_kw"][23:27]) == approx([10, 6, 2, 0], abs=1e-6)


def test_the_summary_by_hand():
    figures = simulate(
        scenario([member("a", load([4, 2])), member("b", pv([1, 5]))], slots=2)
    ).summary()
    expected = {
        "gain": 0.75,
        "peak_kw": 3,
        "traded_kwh": 3,
        "self_sufficiency": 0.5,
        "self_consumption": 0.5,
        "gini": 1 / 6,
    }
    assert {key: figures[key] for key in expected} == approx(expected)


def too_much_on_day_three():
    demand = np.ones(96)
    demand[50:56] = 9
    return scenario([member("mill", load(demand), battery(), connection_kw=5)], days=4)


def test_a_day_that_cannot_be_cleared_leaves_the_days_before_it(tmp_path):
    with pytest.raises(ClearingError, match='2024-06-05 cannot be cleared: member "mill"'):
        simulate(too_much_on_day_three(), tmp_path)
    results = load_results(tmp_path)
    assert not results.complete
    assert len(results.bills) == len(pd.read_parquet(tmp_path / "bills.parquet")) == 2


@pytest.mark.parametrize("market", ["standalone", "marginal"])
def test_a_folder_holds_every_table_and_what_made_it(tmp_path, market):
    data = scenario(random_members(0), market, days=2, seed=7)
    assert_same_tables(simulate(data), simulate(data, tmp_path))
    for table in ("bills", "flows", "devices", "prices", "clearings", "ledger", "events"):
        pd.testing.assert_frame_equal(
            pd.read_parquet(tmp_path / f"{table}.parquet"), load_results(tmp_path).table(table)
        )
    about = json.loads((tmp_path / "run.json").read_text())
    assert (about["format_version"], about["seed"], about["complete"]) == (1, 7, True)
    assert "pyomo" in about["versions"]
    assert_same_tables(simulate(about["scenario"]), load_results(tmp_path))


def test_only_force_replaces_results_and_it_spares_other_files(tmp_path):
    simulate(scenario(random_members(0), "auction"), tmp_path)
    (tmp_path / "mine.parquet").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        simulate(scenario(random_members(0)), tmp_path)
    simulate(scenario(random_members(0)), tmp_path, force=True)
    assert (tmp_path / "mine.parquet").read_text() == "mine"
    assert not (tmp_path / "auction.parquet").exists()


@pytest.mark.parametrize("stop", slow_after(1, [1, 3, 4, 6, 7]))
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, stop):
    def interrupt(done, _):
        if done == stop:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(eventful(), tmp_path, progress=interrupt)
    assert load_results(tmp_path).bills["day"].nunique() == stop
    resumed = simulate(eventful(), tmp_path, resume=True)
    assert resumed.complete
    assert_same_tables(resumed, simulate(eventful()))


def test_parts_that_no_checkpoint_covers_are_dropped_on_resuming(tmp_path, monkeypatch):
    data, write = scenario(random_members(0), days=4), store.files.write_manifest

    def die_at_the_third(path, content):
        if content.get("written", {}).get("days_done", 0) >= 3:
            raise SystemExit
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(store, "_SAVE_SECONDS", -1)
        patch.setattr(store.files, "write_manifest", die_at_the_third)
        simulate(data, tmp_path)
    assert load_results(tmp_path).bills["day"].nunique() == 2
    assert_same_tables(simulate(data, tmp_path, resume=True), simulate(data))


def test_resuming_with_a_changed_scenario_or_data_file_is_refused(tmp_path):
    file = tmp_path / "load.csv"
    file.write_text("time,kW\n2024-06-03 00:00,1\n2024-06-03 01:00,2\n")
    data = scenario([member("a", load({"file": str(file)}))], slots=2)
    simulate(data, tmp_path / "out")
    with pytest.raises(InputError, match=r"changed \(seed\)"):
        simulate(data | {"seed": 1}, tmp_path / "out", resume=True)
    file.write_text(file.read_text().replace(",2", ",3"))
    with pytest.raises(InputError, match=r"changed \(.*load.csv\)"):
        simulate(data, tmp_path / "out", resume=True)


@pytest.mark.slow
def test_the_same_seed_gives_identical_tables_in_another_process(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(eventful(3)))
    code = "import simulator, sys; simulator.simulate(*sys.argv[1:])"
    subprocess.run([sys.executable, "-c", code, tmp_path / "s.json", tmp_path / "out"], check=True)
    assert_same_tables(load_results(tmp_path / "out"), simulate(eventful(3)))


def test_finished_models_are_freed():
    def alive():
        gc.collect()
        return sum(type(thing) is Community for thing in gc.get_objects())

    before, results = alive(), [case("marginal-three-members") for _ in range(3)]
    assert alive() == before and len(results) == 3
