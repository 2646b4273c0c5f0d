"""An experiment solves each of its twins' days once, and finds what separate runs would."""

import distributed
import pytest
from pytest import approx

import experiments
from markets.kit.dispatch.own_plans import Archive, OwnPlans
from simulator import load_scenario, simulate
from tests.invented import battery, load, member, pv, scenario

HOMES = [
    member("a", load([1, 2] * 24), battery(4, 2, investment={"fixed": 100, "years": 10})),
    member("b", load(1), pv([3, 0] * 24), battery(6, 2, investment={"fixed": 100, "years": 10})),
    member("c", load(2)),
]
STREET = scenario(HOMES, {"type": "marginal"}, days=2, buy=[0.2, 0.4] * 24, appraisal=False)
ONE_BASELINE = ["a", "b"] * 2


@pytest.fixture
def solved(monkeypatch):
    """The members whose own problems are solved, in that order."""
    names, add = [], OwnPlans.add
    monkeypatch.setattr(OwnPlans, "add", lambda *call: names.append(call[1]) or add(*call))
    return names


def assert_as_separate_runs(runs, keys):
    for _, row in runs.iterrows():
        alone = simulate(load_scenario(STREET, {key: row[key] for key in keys})).summary()
        assert [row["cost"], row["gain"]] == approx([alone["cost"], alone["gain"]], abs=1e-9)


def test_a_sweep_solves_one_baseline_for_each_tariff_whatever_the_fee(solved):
    grid = {"market.fee": [0, 0.01, 0.02], "tariff.sell": [0.05, 0.1]}
    runs = experiments.sweep({"scenario": STREET, "grid": grid}, workers=0).runs
    assert solved == ONE_BASELINE * 2
    assert_as_separate_runs(runs, grid)


@pytest.mark.slow
def test_so_do_the_workers_of_a_cluster_together(solved):
    grid = {"market.fee": [0, 0.01, 0.02, 0.03]}
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **local) as cluster:
        plan = {"scenario": STREET, "grid": grid}
        runs = experiments.sweep(plan, scheduler=cluster.scheduler_address).runs
    assert solved == ONE_BASELINE
    assert_as_separate_runs(runs, grid)


def test_a_comparison_solves_one_baseline(solved):
    experiments.compare(STREET, ["marginal", "mid_market", "sharing_keys"], workers=1)
    assert solved == ONE_BASELINE


def test_an_appraisal_solves_no_member_whom_it_leaves_as_it_was(solved):
    assert len(simulate(STREET | {"appraisal": True}).table("investments")) == 2
    assert solved == ONE_BASELINE  # Without its battery, a member has nothing to solve.


def test_a_second_episode_solves_no_twin_again(solved):
    environment = experiments.gymnasium_environment(STREET, "c")
    for seed, expected in ((0, {"a", "b"}), (1, set())):
        solved.clear()
        environment.reset(seed=seed)
        for _ in range(2):
            environment.step([0, 0])
        assert set(solved) == expected


def test_what_an_archive_has_no_room_for_is_solved_by_each_run(solved, monkeypatch):
    monkeypatch.setattr(Archive, "room", 2)
    grid = {"market.fee": [0, 0.01]}
    runs = experiments.sweep({"scenario": STREET, "grid": grid}, workers=0).runs
    assert solved[-4:] == ONE_BASELINE and len(solved) > 4
    assert_as_separate_runs(runs, grid)
