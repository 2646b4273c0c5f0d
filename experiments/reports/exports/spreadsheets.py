"""Tables as CSV files or as one Excel workbook, in which text stays text."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.comparison import Comparison
from experiments.reports.pages.page import Source, as_outcome
from experiments.stored import Outcome
from experiments.studies import Study, file_name
from experiments.sweeps import Sweep
from markets.basics.schema import suggest
from simulator import InputError
from simulator.results.folder import write_atomically

_SHEET_ROWS = 1_048_575


def _tables(outcome: Outcome) -> dict[str, Any]:
    """A function for each table that gives it."""
    if isinstance(outcome, Comparison):
        gains = outcome.gains().rename_axis("member").reset_index
        return {"comparison": outcome.table.reset_index, "gains": gains}
    if isinstance(outcome, Sweep):
        return {"runs": outcome.runs.copy, "summary": outcome.summary().reset_index}
    if isinstance(outcome, Study):
        return {file_name(title): table.copy for title, table in outcome.tables.items()}
    stored = {name: lambda name=name: outcome.table(name) for name in outcome.names}
    return {"members": outcome.by_member().reset_index} | stored


def export(
    source: Source, to: str | os.PathLike[str], tables: Sequence[str] = (), *, force: bool = False
) -> list[Path]:
    """Write result tables for a spreadsheet, and return the paths of the files.

    - `source`: a `Results`, a `Comparison`, a `Sweep` or a `Study`, or the folder of one.
    - `to`: an .xlsx file, or a folder that gets a CSV file for each table.
    - `tables`: the names of those to write, by default all.
    - `force`: whether to replace files of the same name.
    """
    known, target = _tables(as_outcome(source)), Path(to)
    for name in set(tables) - set(known):
        raise InputError(f'there is no table "{name}". {suggest(name, known)}')
    names, workbook = list(tables or known), target.suffix.lower() == ".xlsx"
    if target.suffix.lower() in (".xls", ".ods", ".csv"):
        raise InputError(f"{target}: give an .xlsx file, or a folder for CSV files")
    paths = [target] if workbook else [target / f"{name}.csv" for name in names]
    if taken := [path for path in paths if path.exists() and not force]:
        raise InputError(f"{taken[0]} exists already. Add --force to replace it.")
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    frames = ((name, _with_plain_times(known[name]())) for name in names)
    if workbook:
        write_atomically(target, _workbook(frames))
    else:
        for path, (_, frame) in zip(paths, frames, strict=True):
            write_atomically(path, _defused(frame).to_csv(index=False).encode("utf-8-sig"))
    return paths


def _with_plain_times(frame: pd.DataFrame) -> pd.DataFrame:
    """Spreadsheets know no time zones, so times become ISO text with their offset."""
    if "time" not in frame:
        return frame
    codes, times = pd.factorize(frame["time"])
    texts = pd.Index([time.isoformat() for time in times], dtype=object)
    return frame.assign(time=texts.take(codes))


def _defuse(value: Any) -> Any:
    """A spreadsheet would take such text in a CSV file for a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value


def _defused(frame: pd.DataFrame) -> pd.DataFrame:
    texts = [key for key in frame if not pd.api.types.is_numeric_dtype(frame[key])]
    defused = {str(key): frame[key].map(_defuse) for key in texts}
    return frame.assign(**defused).rename(columns=_defuse)


def _workbook(frames: Iterator[tuple[str, pd.DataFrame]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)

    def cell(value: Any) -> Any:
        if not isinstance(value, str) or not value.startswith(("=", "#")):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, value)
        text.data_type = "s"
        return text

    for name, frame in frames:
        for part, start in enumerate(range(0, max(len(frame), 1), _SHEET_ROWS), 1):
            sheet = book.create_sheet(name[:31] if part == 1 else f"{name[:27]} {part}")
            sheet.freeze_panes = "A2"
            sheet.append([cell(str(key)) for key in frame])
            for row in frame.iloc[start : start + _SHEET_ROWS].itertuples(index=False):
                sheet.append([cell(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
