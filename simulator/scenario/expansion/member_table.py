"""Makes a member from each row of a table, with `$column` standing for that row's cell."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from markets.basics.schema import Fault, Name, Place, Schema, suggest
from simulator.basics.errors import InputError
from simulator.reading import Library
from simulator.reading.files.cells import Cells
from simulator.reading.files.text import folded
from simulator.reading.parsing import values

_EMPTY = object()
_TEXTS = {"name", "file", "column", "sheet", "tariff", "neighbourhood"}
"""Keys whose values stay text even if they look like numbers, such as a meter's 007."""


class MemberTable(Schema):
    """The keys that make one entry of `members` stand for the rows of a table."""

    table: Name
    """A CSV, Excel or Parquet file, relative to the scenario file."""
    sheet: Name | None = None
    """A workbook's sheet. Needed if several hold data."""
    encoding: Name | None = None
    """As for a data file."""


class Row(NamedTuple):
    data: dict[str, Any]
    where: str
    devices: list[int]
    """For each device that it has, its place in the entry."""


def references(value: Any, place: Place = ()) -> Iterator[tuple[Place, str]]:
    if isinstance(value, str) and value.startswith("$"):
        yield place, value[1:]
    elif isinstance(value, Mapping | list | tuple):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        for key, item in items:
            yield from references(item, (*place, key))


class Rows:
    """The rows of one table. `faults` are those of the entry as a whole."""

    def __init__(self, entry: Mapping[str, Any], source: MemberTable, library: Library) -> None:
        self._entry = {k: v for k, v in entry.items() if k not in MemberTable.input_keys()}
        wanted = dict(references(self._entry))
        names = frozenset(map(folded, wanted.values()))
        self._cells = cells = library.cells(source.table, source.sheet, source.encoding, names)
        top = range(min(len(cells.rows), 50))  # Titles may stand above the header.
        self._top = max(top, key=lambda row: len(names & set(map(folded, cells.row(row)))))
        header = cells.row(self._top)
        self._columns: dict[str, int] = {}
        self.faults: list[Fault] = []
        for place, name in wanted.items():
            found = [n for n, title in enumerate(header) if folded(title) == folded(name)]
            if len(found) == 1:
                self._columns[name] = found[0]
            else:
                cause = f"has {len(found) or 'no'} column{'s' * (len(found) > 1)}"
                hint = "" if found else " " + suggest(name, filter(None, header))
                self.faults.append((place, f'{cells.name} {cause} "{name}".{hint}'))
        if ("name",) not in wanted:
            self.faults.append((("name",), "a table's members need a column for this, as in $name"))
        if self._top + 1 == len(cells.rows):
            self.faults.append((("table",), f"{cells.name} has no rows below its header"))
        self._width = max((n + 1 for n, title in enumerate(header) if title), default=0)
        self._decimal = self._decimal_mark(cells)

    def _decimal_mark(self, cells: Cells) -> str | None:
        body = [column[self._top + 1 :] for column in cells.columns]
        points, commas = np.sum([values.proofs(column) for column in body], axis=0)
        if points and commas:
            return None
        return "," if commas else "." if points or cells.separator in (",", None) else None

    def __len__(self) -> int:
        return len(self._cells.rows) - self._top - 1

    def __iter__(self) -> Iterator[Row]:
        cells = self._cells
        for position in range(self._top + 1, len(cells.rows)):
            row, where = cells.row(position), f"{cells.name}, row {cells.rows[position]}"
            if any(row[self._width :]):
                raise InputError(f"{where}: it has more fields than the header")
            data, kept = self._filled(self._entry, row, where, None), []
            if isinstance(listed := self._entry.get("devices"), list | tuple):
                for number, device in enumerate(listed):
                    if all(row[self._columns[name]] for _, name in references(device)):
                        kept.append(number)
                data["devices"] = [self._filled(listed[n], row, where, None) for n in kept]
            yield Row(data, where, kept)

    def _filled(self, value: Any, row: list[str], where: str, key: Any) -> Any:
        """A key whose cell is empty is left out, so that it has its default."""
        if isinstance(value, Mapping):
            filled = {k: self._filled(v, row, where, k) for k, v in value.items()}
            return {k: v for k, v in filled.items() if v is not _EMPTY}
        if isinstance(value, list | tuple):
            items = [self._filled(item, row, where, key) for item in value]
            return _EMPTY if any(item is _EMPTY for item in items) else items
        if not (isinstance(value, str) and value.startswith("$")):
            return value
        text = row[self._columns[value[1:]]]
        return _EMPTY if not text else text if key in _TEXTS else self._typed(text, where)

    def _typed(self, text: str, where: str) -> Any:
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        readings = {mark: values.parse(pa.array([text]), mark)[0] for mark in ".,"}
        numbers = {number for number in readings.values() if not np.isnan(number)}
        if len(numbers) > 1:
            if self._decimal is None:
                either = " or ".join(f"{number:g}" for number in sorted(numbers))
                raise InputError(f'{where}: "{text}" could be {either}. Write it unambiguously.')
            numbers = {readings[self._decimal]}
        if not numbers:
            return text
        number = float(numbers.pop())
        return int(number) if number.is_integer() else number
