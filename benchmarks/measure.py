"""Ways to time and to weigh, and the rows in which benchmarks answer."""

import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter, process_time
from typing import Any, NamedTuple, TypeVar
from unittest import mock

import numpy as np
import piqp

from benchmarks.communities import community
from simulator import Scenario, load_scenario, simulate

T = TypeVar("T")


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool = True


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    """The process's largest resident size."""
    added_megabytes: float
    """How much of that came with the work itself."""


def timed(work: Callable[..., T], *arguments: Any) -> tuple[float, T]:
    """The seconds of processor time that some work takes, and its result."""
    started = process_time()
    result = work(*arguments)
    return process_time() - started, result


def waited(work: Callable[..., T], *arguments: Any) -> tuple[float, T]:
    """The same by the clock, for work in other processes."""
    started = perf_counter()
    result = work(*arguments)
    return perf_counter() - started, result


def run(scenario: Scenario) -> Any:
    """All of a run, with its results written to disk. Returns its clearings."""
    with tempfile.TemporaryDirectory() as folder:
        return simulate(scenario, folder).clearings


class Solves(NamedTuple):
    """Seconds inside PIQP."""

    largest: float
    """In the community's own problems, one for each day."""
    every: float


def piqp_seconds(scenario: Scenario) -> tuple[float, Solves]:
    """The time of a run, and how much of it was spent inside PIQP."""
    spent = []

    class Timed(piqp.SparseSolver):
        def solve(self) -> Any:
            seconds, status = timed(super().solve)
            spent.append((len(self.result.x), seconds))
            return status

    with mock.patch.object(piqp, "SparseSolver", Timed):
        total, _ = timed(run, scenario)
    sizes, seconds = np.array(spent).T
    # A day's own problem is followed by smaller ones, which only break its ties.
    largest = np.argsort(-sizes, kind="stable")[: len(scenario.run.days)]
    return total, Solves(seconds[largest].sum(), seconds.sum())


def warm_up() -> None:
    """Load what is loaded on first use, so that no timing includes it."""
    run(load_scenario(community(3, 1)))


def _megabytes() -> float:
    status = Path("/proc/self/status")  # On Linux, getrusage also counts the parent's size.
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def _weigh(work: Callable[[Any], Any], argument: Any) -> Usage:
    warm_up()
    before = _megabytes()
    seconds, _ = timed(work, argument)
    return Usage(seconds, _megabytes(), _megabytes() - before)


def usage(work: Callable[[Any], Any], argument: Any) -> Usage:
    """Time and memory in a new process."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_weigh, work, argument).result()


def load_and_run(data: Any) -> None:
    run(load_scenario(data))
