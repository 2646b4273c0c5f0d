import os
import signal
import subprocess
import sys
import threading
import time
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

import pytest

from markets.solvers.backends.interrupts import interruptible
from tests.markets.solvers.long_solves import SOLVES

PACKAGES = {"casadi": "casadi", "gurobi": "gurobipy", "cplex": "cplex"}


@pytest.fixture
def usual_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_tells_the_work_to_stop_and_is_raised(usual_ctrl_c):
    stopped = threading.Event()

    def work():
        signal.raise_signal(signal.SIGINT)
        stopped.wait(60)

    with pytest.raises(KeyboardInterrupt):
        interruptible(work, stopped.set)
    assert stopped.is_set()
    assert interruptible(lambda: 7, stopped.set) == 7


def test_an_error_in_the_work_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        interruptible(lambda: 1 / 0, list)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform does not fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_thread():
    interruptible(list, list)
    child = get_context("fork").Process(target=interruptible, args=(list, list), daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVES)
def test_ctrl_c_ends_a_long_solve_and_the_next_one_works(name):
    package = PACKAGES.get(name.partition("-")[0])
    if package and not find_spec(package):
        pytest.skip(f"{package} is not installed")
    with subprocess.Popen(
        [sys.executable, "-m", "tests.markets.solvers.long_solves", name],
        cwd=Path(__file__).parents[3],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            output, messages = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, messages) == (0, "")
    assert output.endswith("stopped 3.0\n")
