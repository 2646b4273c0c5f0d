import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from experiments import compare, parallel


def wait_for(path):
    while not Path(path).exists():
        time.sleep(0.02)
    return os.getpid()


def leave_word(path):
    Path(path).touch()
    return os.getpid()


def die_unless_in(process, path):
    Path(path).touch()
    if os.getpid() != process:
        os._exit(1)
    return "done at home"


@pytest.mark.slow
def test_a_helper_takes_the_last_job_while_the_first_runs(tmp_path):
    jobs = [partial(wait_for, tmp_path / "word"), partial(leave_word, tmp_path / "word")]
    first, second = parallel.in_parallel(jobs, 2)
    assert first == os.getpid() != second


@pytest.mark.slow
def test_the_job_of_a_helper_that_dies_is_done_here(tmp_path):
    word = tmp_path / "word"
    jobs = [partial(wait_for, word), partial(die_unless_in, os.getpid(), word)]
    assert list(parallel.in_parallel(jobs, 2)) == [os.getpid(), "done at home"]


def test_jobs_that_cannot_travel_are_done_here():
    assert list(parallel.in_parallel([lambda: 1, lambda: 2], 2)) == [1, 2]


@pytest.mark.slow
def test_a_comparison_on_two_cores_equals_that_on_one(tmp_path):
    markets, keys = ["marginal", "mid_market", "auction"], {"time.days": 12}
    one = compare("street", markets, overrides=keys, workers=1)
    two = compare("street", markets, tmp_path / "out", overrides=keys, workers=2)
    pd.testing.assert_frame_equal(one.table, two.table)
    pd.testing.assert_frame_equal(one.gains(), two.gains())


def test_checking_a_scenario_loads_neither_mesa_nor_scipys_statistics():
    script = (
        "import sys; from experiments.cli.commands import app;"
        "app(['check', 'three-members'], standalone_mode=False);"
        "print('loaded:', [m for m in ('mesa', 'scipy.stats', 'networkx') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "loaded: []" in done.stdout, done.stderr
