"""Times jobs for `release.py`. It is run inside either version, and uses only released names."""

import pickle
import sys
from contextlib import suppress
from time import process_time
from typing import Any


def _timed(job: dict[str, Any]) -> tuple[float, float]:
    """The processor time of a run or a sweep, and its total cost."""
    import experiments
    import simulator

    if "grid" in job:
        began = process_time()
        cost = experiments.sweep(job, workers=0).runs["cost"].sum()
    else:
        scenario = simulator.load_scenario(job)
        began = process_time()
        cost = simulator.simulate(scenario).bills["cost"].sum()
    return process_time() - began, float(cost)


if __name__ == "__main__":
    with suppress(EOFError):
        while True:
            print(*_timed(pickle.load(sys.stdin.buffer)), flush=True)
