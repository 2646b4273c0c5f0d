"""Runs what a sweep still lacks, and saves answers as they arrive."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

import pandas as pd
import pyarrow as pa

from experiments.sweeps import storage, worker
from experiments.sweeps.outcome import Sweep
from experiments.sweeps.plan import Plan, plan_sweep
from simulator import InputError
from simulator.results import folder as files
from simulator.results.results import FIGURES, FURTHER_FIGURES
from simulator.scenario.scenario import as_json


def sweep(
    source: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Run a scenario at each point of a grid or a sample of its keys.

    - `source`: a sweep file, a bundled name, or a mapping with the same keys.
    - `out`: a folder for the results. Without one they stay in memory.
    - `overrides`: values by dotted key that hold in every run, as under the file's `set`.
    - `workers`: the processes of a local Dask cluster, by default one for each core. With 0 it
      runs in this process.
    - `scheduler`: the address of a running Dask scheduler, in place of `workers`.
    - `resume`: whether to keep the finished runs in `out`, and do only the others.
    - `force`: whether to replace earlier results in `out`.
    - `progress`: called with the number of runs done and the number in all.
    """
    if scheduler is not None and workers is not None:
        raise InputError("give either a number of workers or a scheduler")
    if workers is not None and workers < 0:
        raise InputError(f"the number of workers must not be negative, got {workers}")
    if resume and out is None:
        raise InputError("there is nothing to resume without a folder of results")
    plan = plan_sweep(source, overrides)
    store = _SweepStore(plan, None if out is None else Path(out), resume, force)
    missing = [run for run in range(plan.runs) if run not in store.rows]
    try:
        with closing(_answers(plan, missing, workers, scheduler)) as answers:
            for run, answer in answers:
                store.add(run, answer)
                if progress:
                    progress(len(store.rows), plan.runs)
    finally:
        store.save()
    return store.outcome()


def _answers(
    plan: Plan, runs: list[int], workers: int | None, scheduler: str | None
) -> Generator[tuple[int, worker.Answer], None, None]:
    if workers == 0 or not runs:
        for first, group in plan.by_baseline(runs):
            archive = None if first is None else worker.baseline_of(plan, first)
            yield from ((run, worker.carry_out(plan, run, archive)) for run in group)
    else:
        from experiments.sweeps import cluster

        yield from cluster.answers(plan, runs, workers, scheduler)


def _column(values: list[Any]) -> list[Any]:
    """A key's values as one type: as they are if they can be, and otherwise as JSON."""
    values = as_json(values)
    kinds = {type(value) for value in values}
    if kinds in ({int}, {str}, {bool}):
        return values
    if kinds <= {int, float}:
        return [float(value) for value in values]
    return [value if isinstance(value, str) else json.dumps(value) for value in values]


class _SweepStore:
    """The rows and the kept tables of a sweep so far, in memory or in a folder."""

    def __init__(self, plan: Plan, folder: Path | None, resume: bool, force: bool) -> None:
        self.plan, self.folder = plan, folder
        self.rows: storage.Rows = {}
        self.parts: storage.Parts = {}
        self.notes = plan.notes
        self.kept: dict[str, list[pa.Table]] = defaultdict(list)
        self._writer = files.PartWriter(folder) if folder else None
        self._values = {key: _column([point[key] for point in plan.points]) for key in plan.keys}
        self._next_save = 0.0
        self._unsaved = False
        if folder and resume and files.holds_anything(folder):
            self.rows, self.parts, self.notes = storage.reopen(folder, plan)
        elif folder:
            files.claim(folder, force)
            storage.write_manifest(folder, plan, self.notes)

    def add(self, run: int, answer: worker.Answer) -> None:
        figures, tables = answer
        point, replication = divmod(run, self.plan.replications)
        if self._writer:
            self._writer.write(run, tables)
            for name in tables:
                self.parts.setdefault(name, set()).add(run)
        else:
            for name, table in tables.items():
                self.kept[name].append(table)
        swept = {key: values[point] for key, values in self._values.items()}
        seeded = {"replication": replication, "seed": self.plan.seed + replication}
        self._unsaved = True
        self.rows[run] = {"run": run, "point": point} | swept | seeded | figures
        if (started := monotonic()) >= self._next_save:
            self.save()
            self._next_save = monotonic() + 20 * max(monotonic() - started - 0.02, 0)

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame([row for _, row in sorted(self.rows.items())])
        first = ["run", "point", *self._values, "replication", "seed", "status", "error"]
        further = [key for key in FURTHER_FIGURES if key in frame]
        return frame.reindex(columns=[*first, *FIGURES, *further])

    def outcome(self) -> Sweep:
        plan, runs = self.plan, self.frame()
        return Sweep(
            plan.name, plan.keys, runs, plan.runs, plan.currency, self.notes, self.folder, self.kept
        )

    def save(self) -> None:
        if self.folder and self.rows and self._unsaved:
            storage.write_runs(self.folder, self.frame(), self.parts)
            self._unsaved = False
