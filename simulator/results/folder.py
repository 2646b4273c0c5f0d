"""A folder of results. Whenever the program stops, what the folder says it holds is whole."""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simulator.errors import InputError

FORMAT_VERSION = 1
MANIFESTS = ("run.json", "sweep.json", "comparison.json", "study.json")


def write_atomically(path: Path, content: bytes | str | pa.Table) -> None:
    """Readers see the old file or the new one. They ignore names that start with a dot."""
    unfinished = path.with_name(f".{path.name}.part")
    if isinstance(content, pa.Table):
        repetitive = [f.name for f in content.schema if not pa.types.is_floating(f.type)]
        pq.write_table(
            content, unfinished, use_dictionary=repetitive, write_statistics=["time", "day"]
        )
    else:
        unfinished.write_bytes(content.encode() if isinstance(content, str) else content)
    os.replace(unfinished, path)


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise InputError(f"{value!r:.60} cannot be kept in a checkpoint. Use what JSON can hold.")
    return value.tolist()


def write_manifest(path: Path, data: Mapping[str, Any]) -> None:
    """A line for each key. Python indents deeper levels ten times as slowly."""
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, ensure_ascii=False, default=_plain)}"
        for key, value in {"format_version": FORMAT_VERSION, **data}.items()
    ]
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_manifest(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        version = data["format_version"]
    except FileNotFoundError:
        raise InputError(
            f"{path.parent}: there are no results here ({path.name} is missing)"
        ) from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this file is damaged ({error})") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} needs a newer Wattfair")
    return data


def read_table(*parts: Path) -> pd.DataFrame:
    tables = []
    for part in parts:
        try:
            with pq.ParquetFile(part) as file:
                tables.append(file.read())
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{part}: this file is missing or damaged ({error})") from None
    return pa.concat_tables(tables).to_pandas()


def holds_anything(folder: Path) -> bool:
    unfinished = {f".{name}.part" for name in MANIFESTS}
    return folder.is_dir() and any(path.name not in unfinished for path in folder.iterdir())


def claim(folder: Path, force: bool) -> None:
    """Make the folder ready for new results. `force` removes earlier results, and nothing else."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and results need a folder")
    if holds_anything(folder) and not force:
        raise InputError(
            f"{folder}: this folder is not empty. Choose another, or add --force to replace the "
            "results in it, or --resume to go on with them."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_results(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write here: {error.strerror}") from None


def _remove_results(folder: Path) -> None:
    """Remove what a manifest lists, so that the user's own files stay."""
    for manifest in (folder / name for name in MANIFESTS if (folder / name).exists()):
        try:
            listed = read_manifest(manifest)
        except InputError:
            listed = {}
        for name in listed.get("folders", []):
            inner = folder / Path(name).name
            if inner.is_dir() and inner.name != "..":
                _remove_results(inner)
                if not any(inner.iterdir()):
                    inner.rmdir()
        names = [*listed.get("files", []), "report.html", manifest.name]
        _remove(
            [
                folder / Path(name).name
                for name in names
                if name.endswith((".parquet", ".json", ".html", ".csv"))
            ]
        )
    _remove(path for path in folder.glob("*.parquet") if any(path.glob("*part-*")))


def _remove(paths: Iterable[Path]) -> None:
    for path in list(paths):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def write_part(folder: Path, number: int, tables: Mapping[str, pa.Table]) -> None:
    for name, table in tables.items():
        parts = folder / f"{name}.parquet"
        if parts.is_file():
            raise InputError(f"{parts}: this file is in the way of the results. Move it.")
        parts.mkdir(exist_ok=True)
        write_atomically(parts / f"part-{number:06}.parquet", table)


def parts_of(folder: Path, table: str, count: int) -> list[Path]:
    """The first `count` parts. Later ones belong to days that no checkpoint covers."""
    parts = sorted((folder / f"{table}.parquet").glob("part-*.parquet"))
    return [part for part in parts if int(part.stem[5:]) < count]


def drop_parts(folder: Path, count: int) -> None:
    for table in folder.glob("*.parquet"):
        if table.is_dir():
            _remove(set(table.glob("*part-*")) - set(parts_of(folder, table.stem, count)))
