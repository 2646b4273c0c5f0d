"""NEM12, the Australian format for interval meter data, as a plain table."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta, timezone
from typing import NamedTuple

from markets.basics.series import Array
from simulator.basics.errors import InputError
from simulator.reading.files.cells import Cells, gather
from simulator.reading.source import Source
from simulator.reading.tables.table import Table

LAYOUT = "NEM12"
_HEADER = ["time", "NMI", "channel", "value", "unit"]
ZONE = timezone(timedelta(hours=10))
_MARKET_TIME = "+10:00"
_NULL = "N"
"""The quality of a value that was not measured."""


class _Stream(NamedTuple):
    """A record 200, which describes the days after it."""

    nmi: str
    channel: str
    unit: str
    minutes: int


class _Day(NamedTuple):
    """A record 300."""

    line: int
    stream: _Stream
    date: str
    values: list[str]


def is_nem12(cells: Cells) -> bool:
    if len(cells.rows) < 2 or len(cells.columns) < 9:
        return False
    kinds = cells.columns[0][:3].to_pylist()
    return cells.row(0)[:2] == ["100", "NEM12"] or kinds[:2] == ["200", "300"]


def _day(line: int, stream: _Stream, row: list[str]) -> _Day:
    count = 1440 // stream.minutes
    values, quality = row[2 : 2 + count], "".join(row[2 + count : 3 + count])
    if not quality[:1].isalpha():
        raise ValueError(f"it must have {count} values of {stream.minutes} min, and then a quality")
    return _Day(line, stream, row[1], [""] * count if quality == _NULL else values)


def _days(cells: Cells) -> list[_Day]:
    days: list[_Day] = []
    stream = None
    rows = zip(*(column.to_pylist() for column in cells.columns), strict=True)
    for line, row in zip(cells.rows.tolist(), map(list, rows), strict=True):
        try:
            if row[0] == "200":
                if row[8] not in ("1", "5", "10", "15", "30", "60"):
                    raise ValueError(f'"{row[8]}" is no length of an interval')
                stream = _Stream(row[1], row[4], row[7], int(row[8]))
            elif row[0] == "300" and stream:
                days.append(_day(line, stream, row))
            elif row[0] == "400" and days and row[1].isdecimal() and row[2].isdecimal():
                for slot in range(int(row[1]), int(row[2]) + 1) if row[3] == _NULL else ():
                    days[-1].values[slot - 1] = ""
            elif row[0] not in ("100", "500", "900"):
                raise ValueError(f'a record "{row[0][:20]}" has no place here')
        except (ValueError, IndexError) as error:
            cause = f"this is not valid NEM12: {error}"
            raise InputError(f"{cells.name}, row {line}: {cause}") from None
    return days


def _lines(days: list[_Day]) -> Iterator[tuple[int, list[str]]]:
    yield 0, _HEADER
    for line, (nmi, channel, unit, minutes), date, values in days:
        for slot, value in enumerate(values):
            hour, minute = divmod(slot * minutes, 60)
            yield line, [f"{date} {hour:02}:{minute:02}{_MARKET_TIME}", nmi, channel, value, unit]


def as_table(cells: Cells) -> Cells:
    """A row for each meter, channel and interval."""
    table = gather(_lines(_days(cells)), cells.name)
    return replace(table, separator=",", notes=cells.notes, layout=LAYOUT)


def refuse_mixed_streams(table: Table, positions: Array, chosen: list[int]) -> None:
    """Imports and exports are both positive, and several meters may follow each other in time."""
    for title in ("NMI", "channel"):
        column = _HEADER.index(title)
        if column not in chosen and len(found := table.texts(column, positions)) > 1:
            meaning = " E is taken from the grid, and B is fed in." * (title == "channel")
            cause = "it holds several of {}. Choose with where." + meaning
            raise table.mixed_rows(None, cause, column, found)


def with_channel(source: Source, table: Table) -> Source:
    """Channels are rows here, but people think of them as columns."""
    _, channels = table.labels(_HEADER.index("channel"))
    if str(source.column).casefold() not in channels:
        return source
    return source.replace(column=None, where=source.where | {"channel": (source.column,)})
