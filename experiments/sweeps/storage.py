"""A sweep's folder: its rows, the parts that they count, and what a resumed sweep may keep."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from experiments.sweeps.plan import Plan
from simulator import InputError
from simulator.results import folder as files
from simulator.scenario.scenario import as_json

Rows = dict[int, dict[str, Any]]
Parts = dict[str, set[int]]
"""For each kept table, the runs that have a part of it. A market's own table may have only some."""

_RUNS = "runs.parquet"
_PARTS_KEY = b"wattfair.parts"
_OLD_RESULTS = "version-1.0"
_BLAMED_BY_1_0 = "RuntimeError('its worker died each time it was tried')"
_ALWAYS_THERE = {
    "bills",
    "flows",
    "devices",
    "prices",
    "clearings",
    "ledger",
    "events",
    "community",
}


class StoredRuns(NamedTuple):
    frame: pd.DataFrame
    parts: Parts


def write_runs(folder: Path, frame: pd.DataFrame, parts: Parts) -> None:
    """The list of parts lies in the file of the rows, so that the two always agree."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    listed = json.dumps({name: sorted(runs) for name, runs in parts.items()})
    metadata = table.schema.metadata | {_PARTS_KEY: listed}
    files.write_atomically(folder / _RUNS, table.replace_schema_metadata(metadata))


def _table_names(folder: Path) -> set[str]:
    return {path.stem for path in folder.glob("*.parquet") if path.is_dir()}


def read_runs(folder: Path) -> StoredRuns:
    if not (folder / _RUNS).exists():
        return StoredRuns(pd.DataFrame(), {})
    table = files.read_part(folder / _RUNS)
    frame = table.to_pandas()
    if listed := (table.schema.metadata or {}).get(_PARTS_KEY):
        return StoredRuns(frame, {name: set(runs) for name, runs in json.loads(listed).items()})
    # Version 1.0 kept no list.
    succeeded = set(frame["run"][frame["status"] == "ok"].tolist())
    names = _table_names(folder)
    parts = {name: succeeded & files.numbered_parts(folder, name).keys() for name in names}
    return StoredRuns(frame, parts | {name: set(succeeded) for name in _ALWAYS_THERE & names})


class Progress(NamedTuple):
    """The rows, parts and notes that a resumed sweep keeps."""

    rows: Rows
    parts: Parts
    notes: list[str]


def reopen(folder: Path, plan: Plan) -> Progress:
    """The finished runs whose files are whole. All else is removed, to be run again."""
    about = files.read_manifest(folder / "sweep.json")
    if about["fingerprint"] != plan.fingerprint:
        raise InputError(
            f"{folder}: this sweep cannot be resumed, because it, its scenario or its data "
            "have changed. Undo that, or start again with --force and no --resume."
        )
    if other_method := files.other_method(about):
        return _reopen_other_method(folder, plan, about, other_method)
    notes = about["notes"]
    if not files.is_whole(folder / _RUNS):
        if (folder / _RUNS).exists() or any(files.numbered_parts(folder, t) for t in plan.tables):
            cause = f"{_RUNS} was missing or damaged"
            notes.append(f"On resuming, {cause}. The sweep was run again from the start.")
        return _begin_again(folder, plan, notes)
    frame, parts = read_runs(folder)
    if damaged := _damaged_runs(folder, parts):
        frame = frame[~frame["run"].isin(damaged)]
        parts = {name: runs - damaged for name, runs in parts.items()}
        notes.append(f"On resuming, {_named(damaged)} had missing or damaged parts, and ran again.")
        write_manifest(folder, plan, notes)
        write_runs(folder, frame, parts)
    _tidy(folder, plan, parts)
    return Progress(_rows(frame), parts, notes)


def _reopen_other_method(
    folder: Path, plan: Plan, about: Mapping[str, Any], other_method: str
) -> Progress:
    """No new row may join the stored figures: they all stay, or they are all made anew."""
    frame, parts = read_runs(folder)
    rows = _rows(frame)
    finished = len(rows) == plan.runs
    has_figures = any(row["status"] == "ok" for row in rows.values())
    damaged = _damaged_runs(folder, parts)
    if has_figures and (damaged or not finished):
        damage = f" Parts of {_named(damaged)} are missing or damaged." if damaged else ""
        raise InputError(
            f"{folder}: this sweep cannot be resumed, because {other_method}.{damage} Its finished "
            "runs are left as they are. Run it again into another folder, or replace them with "
            "--force and no --resume. See docs/upgrading.md."
        )
    blamed = {run for run, row in rows.items() if row["error"] == _BLAMED_BY_1_0}
    if finished and not blamed:
        _tidy(folder, plan, parts)
        return Progress(rows, parts, about["notes"])
    notes = list(plan.notes)
    if has_figures:
        _copy_results(folder, folder / _OLD_RESULTS, parts)
        notes.append(
            f"On resuming, {_named(blamed)} had to be tried again, since a run that only waited "
            f"may have been blamed for a worker's death. All others ran again too, because "
            f"{other_method}. The earlier results are in the folder {_OLD_RESULTS}."
        )
    return _begin_again(folder, plan, notes)


def _begin_again(folder: Path, plan: Plan, notes: list[str]) -> Progress:
    files.remove([folder / _RUNS])
    _tidy(folder, plan, {})
    write_manifest(folder, plan, notes)
    return Progress({}, {}, notes)


def write_manifest(folder: Path, plan: Plan, notes: list[str]) -> None:
    about = {
        "method_revision": files.METHOD_REVISION,
        "name": plan.name,
        "runs": plan.runs,
        "currency": plan.currency,
        "notes": notes,
        "fingerprint": plan.fingerprint,
        "keys": plan.keys,
        "files": [_RUNS],
        "scenario": as_json(plan.document.data),
    }
    files.write_manifest(folder / "sweep.json", about)


def _rows(frame: pd.DataFrame) -> Rows:
    return {row["run"]: row for row in frame.to_dict("records")}  # type: ignore[misc]


def _named(runs: set[int]) -> str:
    shown = ", ".join(map(str, sorted(runs)[:10]))
    more = f" and {len(runs) - 10} more" if len(runs) > 10 else ""
    return f"run {shown}" if len(runs) == 1 else f"runs {shown}{more}"


def _damaged_runs(folder: Path, parts: Parts) -> set[int]:
    return {
        run
        for name, runs in parts.items()
        for run in runs
        if not files.is_whole(files.part_path(folder, name, run))
    }


def _tidy(folder: Path, plan: Plan, parts: Parts) -> None:
    """Remove the parts that no row counts, and give the others one schema."""
    for name in _table_names(folder) & set(plan.tables):
        counted = parts.get(name, set())
        stored = files.numbered_parts(folder, name)
        files.remove(path for run, path in stored.items() if run not in counted)
        files.PartWriter(folder).align(name)


def _copy_results(folder: Path, target: Path, parts: Parts) -> None:
    paths = [files.part_path(folder, name, run) for name, runs in parts.items() for run in runs]
    for path in (*paths, folder / _RUNS, folder / "sweep.json"):
        copy = target / path.relative_to(folder)
        files.make_folders(copy.parent)
        files.write_atomically(copy, path.read_bytes())
