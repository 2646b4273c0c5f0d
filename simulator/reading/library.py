"""The data files of a scenario, each read and parsed once."""

import glob
import hashlib
import os
from copy import copy
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from markets.basics.horizon import Horizon
from markets.basics.series import Array
from simulator.basics import limits
from simulator.basics.errors import InputError
from simulator.basics.timing import in_zone
from simulator.basics.zones import standard_time
from simulator.reading.files.cells import Cells
from simulator.reading.files.formats import read_cells
from simulator.reading.files.text import read_bytes
from simulator.reading.parsing.units import Unit
from simulator.reading.series import intervals, typical_year
from simulator.reading.series.intervals import Intervals
from simulator.reading.series.records import Extraction, Records
from simulator.reading.source import Purpose, Source
from simulator.reading.tables import layouts, nem12
from simulator.reading.tables.table import Table
from simulator.reading.tables.timeaxis import time_axis

_ANY_YEAR = 2001


class Reading(NamedTuple):
    intervals: Intervals
    unit: Unit
    notes: list[str]
    settled: dict[str, Any]
    """The options that say what the reader chose by itself."""
    title: str
    """Its column's name and legend, or the words above its table where there are several."""
    remarks: str
    stated_zone: tzinfo | None
    offsets: pd.Series
    """Those that some of its stamps carry, in seconds, by instant."""


class Library:
    """A cache of data files. It keeps their bytes, so a copy on another machine needs no disk."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[str, dict[str, bytes]] = {}
        self._known: dict[Any, Any] = {}
        self.begin()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_known": {}}

    def begin(self) -> None:
        """Forget the notes and checksums of the last scenario."""
        self.notes: list[str] = []
        self.checksums: dict[str, str] = {}

    def _once(self, key: Any, make: Any) -> Any:
        if key not in self._known:
            try:
                self._known[key] = make()
            except InputError as error:
                self._known[key] = error
        if isinstance(found := self._known[key], InputError):
            raise copy(found)
        return found

    def _exists(self, name: str) -> bool:
        return os.path.lexists(self._folder / os.path.expanduser(name))

    def files(self, pattern: str) -> dict[str, bytes]:
        """The content of each file that a path or a pattern names."""
        if pattern not in self._files:
            typed = pattern if self._exists(pattern) else pattern.replace("\\", "/")  # On Windows.
            path, names = os.path.expanduser(typed), [typed]
            if not self._exists(typed) and glob.has_magic(path):
                names = sorted(glob.glob(path, root_dir=self._folder))
                if not names:
                    raise InputError(f"{self._folder / path}: no file matches this pattern")
            contents, room = {}, limits.DATA_BYTES
            for name in names:
                contents[name] = read_bytes(self._folder / os.path.expanduser(name), room)
                room -= len(contents[name])
            self._files[pattern] = contents
        for name, content in self._files[pattern].items():
            digest = self._once(("sum", name), lambda c=content: hashlib.sha256(c).hexdigest())
            self.checksums[name] = digest
        return self._files[pattern]

    def cells(
        self, file: str, sheet: str | None, encoding: str | None, titles: frozenset[str]
    ) -> Cells:
        """One file as text, such as a list of members."""
        (name, content), *more = self.files(file).items()
        if more:
            raise InputError(f"{file}: {len(more) + 1} files match, but a table is one file")
        key = name, sheet, encoding, titles
        cells: Cells = self._once(("cells", *key), lambda: read_cells(content, *key))
        self.notes += cells.notes
        return cells

    def records(self, pattern: str) -> list[dict[str, str]]:
        """The rows of a plain table under its header, such as a feeder's lines."""
        rows = []
        for name, content in self.files(pattern).items():
            cells: Cells = self._once(("cells", name), lambda c=content, n=name: read_cells(c, n))
            header = [title.lower() for title in cells.row(0)]
            for position in range(1, len(cells.rows)):
                row = zip(header, cells.row(position), strict=True)
                commas = cells.separator != ","
                rows.append({k: v.replace(",", ".") if commas else v for k, v in row if v})
        return rows

    def _table(self, name: str, content: bytes, source: Source, purpose: Purpose) -> Table:
        key = name, source.sheet, source.encoding, source.table

        def table() -> Table | Cells:
            """One table in the usual layout, or only its cells if it has no dates."""
            cells = read_cells(content, name, source.sheet, source.encoding)
            cells = nem12.as_table(cells) if nem12.is_nem12(cells) else layouts.turned(cells)
            dated = layouts.with_dates(cells)
            return Table(layouts.one_table(dated, source.table)) if dated else cells

        found = self._once(key, table)
        if isinstance(found, Table):
            if source.start:
                raise InputError(f"{name}: it has stamps, so leave out start")
            return found
        start = source.start or purpose.start
        if not (start and source.step):
            raise InputError(
                f"{name}: no column holds dates such as 2024-06-01 12:00 or 01.06.2024. Row "
                f"{found.rows[-1]} reads: {' | '.join(found.row(len(found.rows) - 1))[:80]}. If "
                "it has no stamps, set start and step."
            )
        first, step = in_zone(start, source.timezone or purpose.zone), source.step
        return self._once((key, first, step), lambda: Table(layouts.stamped(found, first, step)))

    def _records(self, name: str, content: bytes, source: Source, purpose: Purpose) -> Records:
        table = self._table(name, content, source, purpose)
        options = source.time_column, source.day_first
        axis = self._once((id(table), options), lambda: time_axis(table, *options))
        if table.layout == nem12.LAYOUT:
            source = nem12.with_channel(source, table)
            purpose = purpose._replace(zone=nem12.ZONE)
        elif table.layout == layouts.TYPICAL_YEAR:  # Such years know no summer time.
            purpose = purpose._replace(zone=standard_time(purpose.zone))
            source = source.replace(timezone=source.timezone and standard_time(source.timezone))
        records = Extraction(table, axis, source, purpose).records()
        records.notes[:0] = table.notes
        if source.typical_year or table.layout == layouts.TYPICAL_YEAR:
            records.settled["typical_year"] = True
            years, zone = purpose.years or [_ANY_YEAR], standard_time(records.zone)
            records.frame = typical_year.in_years(records.frame, zone, years, records.notes)
        return records

    def reading(self, source: Source, purpose: Purpose) -> Reading:
        """A series in its own intervals."""
        files, notes = self.files(source.file), []
        frames: list[pd.DataFrame] = []
        for number, (name, content) in enumerate(files.items()):
            for column in source.columns:
                records = self._records(name, content, source.replace(column=column), purpose)
                frame = records.frame.assign(file=number)
                if len(source.columns) > 1:
                    frame["key"] = f"{column}/" + frame["key"]
                if not frames:
                    first = records
                elif (kind := records.unit.kind) != first.unit.kind:
                    raise InputError(f"{name}: it holds {kind}, and others {first.unit.kind}")
                frames.append(frame)
                notes += records.notes
        frame, names, zone = pd.concat(frames, ignore_index=True), list(files), records.zone
        if frame.empty:
            raise InputError(f"{source.file}: none of its times exists in {zone}")
        if source.cumulative:
            found = intervals.from_running_total(frame, names, zone, source.gaps, first.held, notes)
        elif first.held:
            found = intervals.from_log(frame, names, zone)
        else:
            found = intervals.join(frame, names, zone, first.unit.kind == "energy", notes)
        about = first.settled, first.title, first.remarks, first.stated_zone, first.offsets
        return Reading(found, first.unit, notes, *about)

    def note(self, source: Source, notes: list[str]) -> None:
        self.notes += [n if n.endswith(".") else f"{source.file}: {n}." for n in notes]

    def series(self, source: Source, run: Horizon, quantity: str, currency: str | None) -> Array:
        """One value for each slot of the run."""

        def read() -> tuple[Array, list[str]]:
            years = range(run.start.year - 1, run.time(run.slots).year + 2)
            purpose = Purpose(run.start.tzinfo or UTC, quantity, currency, run.start, years)
            found, _, notes, *_ = self.reading(source, purpose)
            values, filled = found.resample(intervals.slot_edges(run), source.gaps)
            column = f'in "{source.column}", ' if source.column else ""
            return values, [*notes, column + filled] if filled else notes

        self.files(source.file)
        span = run.start, run.start.tzinfo, run.slots, run.hours
        unadjusted = source.replace(scale=1.0, offset=0.0, clip=None)
        told = "cumulative" in source.model_fields_set
        values, notes = self._once((repr(unadjusted), told, span, quantity, currency), read)
        self.note(source, notes)
        return source.adjusted(values)
