"""Today's processor time beside that of version 1.1. It needs the repository's history."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

import numpy as np

from benchmarks import families
from benchmarks.communities import community, imitators, on_four_tariffs, peers
from benchmarks.measure import Row
from experiments import example
from simulator import load_scenario
from simulator.scenario.scenario import as_json

_RELEASE = "d4d0165"
_ROOT = Path(__file__).parents[1]
_SEEDS = range(300, 303)
"""Tuning uses none of these."""

Data: TypeAlias = dict[str, Any]
Stopwatch: TypeAlias = Callable[[Data], list[float]]


@contextmanager
def _stopwatch(tree: Path | str) -> Iterator[Stopwatch]:
    """A process with that version of the source, which gives each job's seconds and cost."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("stopwatch.py"))]
    settings = os.environ | {"PYTHONPATH": str(tree)}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=settings
    ) as process:
        jobs, answers = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)

        def timed(job: Data) -> list[float]:
            pickle.dump(as_json(job), jobs)
            jobs.flush()
            return list(map(float, answers.readline().split()))

        timed({"scenario": community(6, 1), "grid": {"market.fee": [0]}})
        yield timed


def _rows(cases: Sequence[tuple[str, Sequence[Data], float]]) -> Iterator[Row]:
    """Each case has its jobs, and how many times as fast they should be. The two take turns."""
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        with _stopwatch(released) as then, _stopwatch(_ROOT) as now:
            for what, jobs, target in cases:
                before, after = np.sum([(then(job), now(job)) for job in jobs], axis=0)
                (old_seconds, old_cost), (seconds, cost) = before, after
                ratio, change = old_seconds / seconds, (cost - old_cost) / abs(old_cost)
                text = (
                    f"{ratio:.1f} times as fast ({seconds / len(jobs):.2g} s), cost {change:+.0e}"
                )
                yield Row(what, text, f"{target}", ratio >= target)


def _seeded(data: Data, **keys: Any) -> list[Data]:
    return [load_scenario(data, keys | {"seed": seed}).document.data for seed in _SEEDS]


def against_release() -> Iterator[Row]:
    plain, ahead = community(100, 10), {"time.look_ahead": "24h"}
    keys = plain | {"market": {"type": "sharing_keys", "fee": 0.01}}
    fees = {"market.fee": [0, 0.005, 0.01, 0.015, 0.02, 0.025]}
    sweeps = [{"scenario": data, "grid": fees} for data in _seeded(community(100, 5))]
    yield from _rows(
        [
            ("100 members, ten days", _seeded(plain), 1.7),
            ("the same under `sharing_keys`, 24 hours ahead", _seeded(keys, **ahead), 2),
            ("the same on four tariffs", _seeded(on_four_tariffs(100, 10)), 2),
            ("a sweep over six fees, five days each", sweeps, 2),
            ("3 microgrids on 33 buses", [families.bidding(seed) for seed in _SEEDS], 1.5),
        ]
    )


def no_slower() -> Iterator[Row]:
    """A short case of each other kind of work."""
    network = load_scenario(example("rural-feeder")).resolved()["network"]
    on_feeder = {"network": network, "members.home.bus": "spread"}
    cases = {
        "15 members, 30 days": _seeded(community(15, 30)),
        "1,000 members, a day": _seeded(community(1000, 1)),
        "100 members, 24 hours ahead": _seeded(community(100, 3), **{"time.look_ahead": "24h"}),
        "100 members on a feeder": _seeded(community(100, 7, "1h"), **on_feeder),
        "500 imitating sellers": [imitators(500)],
        "100 peers, all pairs": _seeded(peers(100, 1)),
        "ADMM, 15 members": [load_scenario(example("collective")).document.data],
        "`sell` above `buy`": [families.feed_in_above_price(seed) for seed in _SEEDS],
        "microgrids by pieces": [families.bidding(seed, formulation="pieces") for seed in _SEEDS],
        "`supply_demand`": [families.hundred_homes(_SEEDS[0], objective="total_benefit")],
    }
    yield from _rows([(what, jobs, 1) for what, jobs in cases.items()])
