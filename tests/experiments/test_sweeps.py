import gc
import json
import os
import random
import signal
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import dask
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest
from pytest import approx
from scipy import stats

import experiments
from agents import Behaviour
from agents.community import Community
from experiments import sweep
from experiments.sweeps import versions, worker
from markets.kit.modelling.model import Model
from simulator import InputError, load_scenario, simulate
from tests.experiments.processes import started, wait_for
from tests.invented import battery, load, member, pv, scenario

HOMES = [
    member("home", load({"profile": "household", "annual_kwh": 4000}), count=2),
    member("sunny", pv({"profile": "pv", "scale": 4}), battery()),
]
PLAN = {
    "scenario": scenario(HOMES, forecast="noisy", seed=7),
    "grid": {"market.fee": [0, 0.02], "tariff.peak": [0, 0.2]},
    "replications": 3,
    "tables": ["bills"],
}
LONG = PLAN | {"replications": 10, "set": {"time.days": 8}}


@pytest.fixture(scope="module")
def here():
    return sweep(PLAN, workers=0)


def assert_same(ours, theirs):
    pd.testing.assert_frame_equal(ours.runs, theirs.runs, check_exact=True)
    pd.testing.assert_frame_equal(ours.table("bills"), theirs.table("bills"), check_exact=True)


def test_each_row_is_the_run_of_its_point_and_seeds_are_paired(here):
    assert here.runs.groupby("replication")["seed"].unique().map(list).tolist() == [[7], [8], [9]]
    row = here.runs.iloc[-2]
    assert (row["market.fee"], row["tariff.peak"], row["status"]) == (0.02, 0.2, "ok")
    changes = {"market.fee": 0.02, "tariff.peak": 0.2, "seed": 8}
    assert row["cost"] == approx(
        simulate(load_scenario(PLAN["scenario"], changes)).bills.cost.sum()
    )
    assert here.runs["cost"].nunique() == 12


def test_intervals_are_students_for_means_and_for_paired_differences(here):
    costs = here.runs.pivot(index="replication", columns="point", values="cost")
    ends = ["cost_low", "cost_high"]
    alone, paired = stats.ttest_1samp(costs[2], 0), stats.ttest_rel(costs[2], costs[0])
    assert list(here.summary().loc[2, ends]) == approx(alone.confidence_interval())
    assert list(here.summary(against=0).loc[2, ends]) == approx(paired.confidence_interval())


def test_a_latin_hypercube_has_one_point_in_each_part_of_each_range():
    ranges = {"tariff.peak": [0, 0.5], "members.home.count": [1, 5]}
    sample = {"points": 5, "ranges": ranges, "whole": ["members.home.count"]}
    runs = sweep({"scenario": scenario(HOMES), "sample": sample}, workers=0).runs
    assert sorted(runs["tariff.peak"] // 0.1) == [0, 1, 2, 3, 4]
    assert sorted(runs["members.home.count"]) == [1, 2, 3, 4, 5]


def test_a_failed_run_is_recorded_and_the_rest_go_on():
    clinic = member("clinic", load([1] * 20 + [6] * 4), battery(4, 4), connection_kw=3)
    grid = {"members.clinic.devices.battery.capacity_kwh": [4, 20]}
    runs = sweep({"scenario": scenario([clinic]), "grid": grid}, workers=0).runs
    assert list(runs["status"]) == ["failed", "ok"]
    assert "clinic" in runs["error"][0] and np.isnan(runs["cost"][0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": {"market.fee": [0, -1]}}, "at market.fee = -1"),
        ({"grid": {"market.fees": [0]}}, 'Did you mean "fee"'),
        ({"replications": 10**9}, "pass the limit"),
        ({"tables": ["bils"]}, 'Did you mean "bills"'),
    ],
)
def test_every_point_is_validated_before_any_runs(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        sweep(PLAN | change, tmp_path / "out", workers=0)
    assert not (tmp_path / "out").exists()


def test_resuming_runs_only_what_is_missing(tmp_path, here, monkeypatch):
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(PLAN, tmp_path, workers=0, progress=interrupt)
    done = set(experiments.load(tmp_path).runs["run"])
    assert len(done) == 5
    ran, carry_out = [], worker.carry_out
    monkeypatch.setattr(
        worker, "carry_out", lambda p, run, kept: ran.append(run) or carry_out(p, run, kept)
    )
    assert_same(sweep(PLAN, tmp_path, workers=0, resume=True), here)
    assert sorted(ran) == [run for run in range(12) if run not in done]
    assert_same(experiments.load(tmp_path), here)


def metered(folder, kw=1):
    (folder / "meter.csv").write_text(f"time,kW\n2024-06-03 00:00,{kw}\n2024-06-03 01:00,2\n")
    plan = PLAN | {"scenario": scenario([member("a", load({"file": "meter.csv"}))], slots=2)}
    (folder / "sweep.json").write_text(json.dumps(plan))
    return folder / "sweep.json"


def test_resuming_with_changed_data_is_refused(tmp_path):
    sweep(metered(tmp_path), tmp_path / "out", workers=0)
    with pytest.raises(InputError, match="cannot be resumed"):
        sweep(metered(tmp_path, kw=3), tmp_path / "out", workers=0, resume=True)


def listening(process):
    found = [c for p in (process, *process.children(recursive=True)) for c in p.net_connections()]
    return {c.laddr.ip for c in found if c.status == psutil.CONN_LISTEN}


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_local_workers_give_the_same_table_and_listen_only_locally(here, workers):
    addresses = set()
    tell = lambda *_: addresses.update(listening(psutil.Process()))  # noqa: E731
    assert_same(sweep(PLAN, workers=workers, progress=tell), here)
    assert addresses == {"127.0.0.1"}


@pytest.fixture
def cluster(tmp_path, request):
    """A scheduler's address, and two workers that each see a folder of their own."""
    nanny = getattr(request, "param", "--no-nanny")
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    about = tmp_path / "scheduler.json"
    with ExitStack() as stack:
        options = "--port", 0, "--scheduler-file", about
        stack.enter_context(started("dask", "scheduler", *local, *options))
        wait_for(lambda: about.exists() and about.read_text().endswith("}"))
        address, workers = json.loads(about.read_text())["address"], []
        for name in "ab":
            (tmp_path / name).mkdir()
            command = "dask", "worker", address, *local, nanny, "--nthreads", 1
            workers.append(stack.enter_context(started(*command, cwd=tmp_path / name)))
        yield address, workers


@pytest.mark.slow
def test_a_separate_cluster_needs_neither_our_files_nor_our_script(cluster, here, tmp_path):
    assert_same(sweep(PLAN, scheduler=cluster[0]), here)

    class Shy(Behaviour, kind="shy"):
        def stays(self, situation):
            return False

    runs = sweep(PLAN | {"set": {"members.sunny.behaviour": "shy"}}, scheduler=cluster[0]).runs
    del Behaviour.kinds["shy"]
    assert (runs["status"] == "ok").all() and (runs["traded_kwh"] == 0).all()

    file = metered(tmp_path)
    expected = sweep(file, workers=0)
    remove = lambda *_: (tmp_path / "meter.csv").unlink(missing_ok=True)  # noqa: E731
    assert_same(sweep(file, scheduler=cluster[0], progress=remove), expected)


def test_a_worker_of_another_revision_runs_nothing(monkeypatch):
    run, ours = versions.checked_runner(), versions.version_reader()()
    parcel = SimpleNamespace(run=lambda number: f"answer {number}")
    assert run(parcel, 3) == (ours, "answer 3")
    monkeypatch.delattr("simulator.results.folder.METHOD_REVISION")  # As in version 1.0.
    assert run(parcel, 3) == ((ours[0], None), None)


@pytest.mark.slow
def test_workers_of_another_revision_are_refused_at_the_start_and_on_the_way(cluster, tmp_path):
    def change_revision(by):
        from simulator.results import folder

        folder.METHOD_REVISION += by

    def fall_behind(done, total):
        if done == 1:
            client.run(change_revision, -1)

    address, out = cluster[0], tmp_path / "out"
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
        with pytest.raises(InputError, match="a worker that joined the cluster has Wattfair"):
            sweep(LONG, out, scheduler=address, progress=fall_behind)
        kept = len(experiments.load(out).runs)
        with pytest.raises(InputError, match=r"the worker at tcp://127\.0\.0\.1:\d+ has Wattfair"):
            sweep(LONG, out, scheduler=address, resume=True)
    assert 1 <= len(experiments.load(out).runs) == kept < 40


@pytest.mark.slow
def test_the_runs_of_a_killed_worker_go_to_the_other(cluster):
    def kill(done, total):
        if done == 15:
            cluster[1][0].kill()

    assert_same(sweep(LONG, scheduler=cluster[0], progress=kill), sweep(LONG, workers=0))


@pytest.fixture
def one_run_kills_its_worker():
    class Fatal(Behaviour, kind="fatal"):
        def stays(self, situation):
            os._exit(1)

    pair = scenario([member("a", load(2)), member("b", pv(1))], slots=1, buy=0.3, sell=0.1)
    behaviours = ["truthful", "truthful", "fatal", "truthful", "truthful", "truthful"]
    yield {"scenario": pair, "grid": {"members.a.behaviour": behaviours}}
    del Behaviour.kinds["fatal"]


def assert_only_the_third_failed(runs):
    assert list(runs["status"]) == ["ok", "ok", "failed", "ok", "ok", "ok"]
    assert "worker died" in runs["error"][2]
    assert list(runs["cost"].dropna()) == approx([0.3] * 5)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_only_the_run_that_kills_its_worker_fails(one_run_kills_its_worker, workers, tmp_path):
    plan = one_run_kills_its_worker
    # As on a machine where a new worker takes longer to start than Dask would wait for it.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}):
        assert_only_the_third_failed(sweep(plan, tmp_path, workers=workers).runs)
    assert_only_the_third_failed(sweep(plan, tmp_path, workers=workers, resume=True).runs)


@pytest.mark.slow
def test_a_sweep_whose_workers_cannot_be_replaced_says_so(
    one_run_kills_its_worker, monkeypatch, tmp_path
):
    async def stay_dead(nanny, exit_code):
        pass

    monkeypatch.setattr(distributed.Nanny, "_on_worker_exit", stay_dead)
    monkeypatch.setattr("experiments.sweeps.cluster._SECONDS_WITHOUT_WORKERS", 1)
    with pytest.raises(InputError, match="lost its workers and could not replace them"):
        sweep(one_run_kills_its_worker, tmp_path, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["--nanny"], indirect=True)
def test_a_separate_cluster_blames_only_that_run_too(one_run_kills_its_worker, cluster):
    address, _ = cluster
    assert_only_the_third_failed(sweep(one_run_kills_its_worker, scheduler=address).runs)


@pytest.mark.slow
def test_a_sweep_that_is_killed_or_interrupted_resumes_to_the_same_tables(tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(LONG))
    out, moments = tmp_path / "out", random.Random(1)
    command = "experiments", "sweep", tmp_path / "plan.json", "-o", out, "--workers", 2, "--resume"

    def done():
        return len(pd.read_parquet(out / "runs.parquet")) if (out / "runs.parquet").exists() else 0

    for how in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        before = done()
        with started(*command) as process:
            wait_for(lambda before=before: done() > before)
            time.sleep(moments.uniform(0, 0.3))
            os.killpg(process.pid, how)
            assert "Traceback" not in process.stderr.read()
    assert 0 < done() < 40
    with started(*command) as process:
        assert process.wait() == 0
    assert_same(experiments.load(out), sweep(LONG, workers=0))


@pytest.mark.slow
def test_models_are_freed_and_no_file_stays_open_over_500_runs(tmp_path):
    counts = {}

    def count(done, total):
        if done in (50, 500):
            gc.collect()
            alive = sum(type(each) in (Model, Community) for each in gc.get_objects())
            counts[done] = alive, psutil.Process().num_fds(), len(gc.get_objects())

    sweep(PLAN | {"replications": 125}, Path(tmp_path), workers=0, progress=count)
    assert counts[500][:2] == counts[50][:2]
    assert counts[500][2] - counts[50][2] < 3 * 450  # Each run leaves its row.


@pytest.mark.parametrize("fee", [{"set": {"market.fee": 0.05}}, {"grid": {"market.fee": [0.05]}}])
def test_a_key_holds_inside_a_section_that_is_swept_as_a_whole(fee):
    pair = scenario([member("a", load(2)), member("b", pv(1))], slots=1, buy=0.3, sell=0.1)
    grid = fee.get("grid", {}) | {"market": ["marginal", "auction"]}
    runs = sweep({"scenario": pair} | fee | {"grid": grid}, workers=0).runs
    assert list(runs["cost"]) == approx([0.3 + 2 * 0.05] * 2)
