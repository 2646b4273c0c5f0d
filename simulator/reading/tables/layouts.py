"""Files that are not one plain table with dates, rewritten as one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.basics.series import Array
from simulator.basics.errors import InputError
from simulator.reading.files.cells import Cells, gather
from simulator.reading.files.text import folded
from simulator.reading.parsing import stamps, values
from simulator.reading.tables import numeric_dates

_SLOTS_OF_A_DAY = {23, 24, 25, 46, 48, 50, 92, 96, 100}
_TOP = 50
_LEAP_DAY = "^(2000-02-29|0?2/29|29.0?2)"
UNSTAMPED, TYPICAL_YEAR = "without stamps", "a typical year"
_MOST_BREAKS = 10_000


def has_numbers(cells: Cells) -> Array:
    """By row."""
    return np.any([values.is_amount(column) for column in cells.columns], axis=0)


def _counted_slots(row: list[str]) -> list[int]:
    """The places of its cells, if those count a day's slots from 1."""
    places = [place for place, cell in enumerate(row) if place and cell]
    counted = [re.sub(r"^[hH]?0?", "", row[place]) for place in places]
    in_order = counted == [str(number + 1) for number in range(len(places))]
    return places if in_order and len(places) in _SLOTS_OF_A_DAY else []


def turned(cells: Cells) -> Cells:
    """A day whose slots run across, with a row for each series and its date in the title."""
    if len(cells.rows) > _TOP or len(cells.columns) < min(_SLOTS_OF_A_DAY):
        return cells
    rows = [cells.row(position) for position in range(len(cells.rows))]
    top = next((number for number, row in enumerate(rows) if _counted_slots(row)), None)
    if top is None:
        return cells
    slots = _counted_slots(rows[top])
    titles = pa.array([cell for row in rows[: top + 1] for cell in row])
    dates = set(titles.filter(stamps.is_stamp(titles)).to_pylist())
    series = [row for row in rows[top + 1 :] if row[0] and any(row[1:])]
    labels = pa.array([cell for row in series for cell in row[: slots[0]]], pa.string())
    if len(dates) != 1 or not series or stamps.is_stamp(labels).any():
        return cells
    (date,), line = dates, int(cells.rows[top + 1])
    lines = [(line - 1, ["date", "period", *(row[0] for row in series)])]
    for number, place in enumerate(slots, 1):
        lines.append((line, [date, str(number), *(row[place] for row in series)]))
    return replace(gather(lines, cells.name), separator=cells.separator, notes=cells.notes)


def _is_header(row: list[str]) -> bool:
    filled = pa.array([cell for cell in row if cell], pa.string())
    return len(filled) > 1 and not values.is_amount(filled).any()


def _tables(cells: Cells, dated: Array, at_repeats: bool) -> list[slice]:
    """Each with the rows above it. A header that only repeats ends one `at_repeats`."""
    data = np.flatnonzero(dated)
    first_header = cells.row(data[0] - 1) if len(data) and data[0] else None
    starts = [0]
    for gap in np.flatnonzero(np.diff(data) > 1)[:_MOST_BREAKS]:
        between = [cells.row(row) for row in range(data[gap] + 1, data[gap + 1])]
        plain = all(row == first_header or row[0].startswith("#") for row in between)
        if _is_header(between[-1]) and (at_repeats or not plain):
            starts.append(int(data[gap]) + 1)
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(dated)], strict=True)]


def _title(cells: Cells, span: slice, dated: Array) -> list[str]:
    top = span.start + int(dated[span].argmax())
    return [", ".join(filter(None, cells.row(row))) for row in range(span.start, top)]


def one_table(cells: Cells, wanted: str | None) -> Cells:
    """Of several tables below each other: the one of a number, or with some words above it."""
    stamped = np.array([stamps.is_stamp(column) for column in cells.columns[:4]])
    dated: Array = np.asarray(stamped.any(axis=0))
    if not dated.any() or (wanted is None and (np.diff(np.flatnonzero(dated)) == 1).all()):
        return cells
    # A title may hold a date too, but no number, and it stands alone among titles.
    in_a_run = np.r_[dated[1:], False] | np.r_[False, dated[:-1]]
    numbers = has_numbers(cells)
    runs = np.cumsum(~dated)
    dated &= in_a_run & np.isin(runs, runs[dated & numbers])
    spans = _tables(cells, dated, wanted is not None)
    if len(spans) == 1 and wanted in (None, "1"):
        return cells
    titles = [_title(cells, span, dated) for span in spans]
    matches = [
        number
        for number, lines in enumerate(titles)
        if wanted and (wanted == str(number + 1) or not wanted.isdecimal())
        if wanted.isdecimal() or any(folded(wanted) in folded(line) for line in _own(lines, titles))
    ]
    if len(matches) == 1:
        return cells.part(spans[matches[0]])
    listed = "; ".join(
        f'{number} from row {cells.rows[span.start]}, "{" ".join(_own(lines, titles))[:80]}"'
        for number, (span, lines) in enumerate(zip(spans[:10], titles, strict=False), 1)
    )
    cause = f"it holds {len(spans)} table{'s' * (len(spans) > 1)}: {listed}"
    error = InputError(f"{cells.name}: {cause}. Set table to a number, or to words of its title.")
    raise error.settled_by("table", range(1, len(spans) + 1))


def _own(lines: list[str], titles: list[list[str]]) -> list[str]:
    """The lines of a title that not all tables have."""
    return [line for line in lines if not all(line in other for other in titles)]


def stamped(cells: Cells, start: datetime, step: int) -> Cells:
    """A file without stamps, with a last column of them. Rows follow each other in real time."""
    numbers = has_numbers(cells)
    if not numbers.any():
        raise InputError(f"{cells.name}: it holds no numbers")
    # A title may hold a number, so data begin below the last header near the top.
    near_top = range(min(len(numbers), _TOP))
    texts = [not values.is_nothing(pa.array(cells.row(n))).all() for n in near_top]
    early = np.cumsum(numbers[:_TOP]) < numbers.sum() / 2
    headers = np.flatnonzero(~numbers[:_TOP] & texts & early)
    top, end = int(headers.max(initial=-1)) + 1, int(np.flatnonzero(numbers)[-1]) + 1
    jumps = np.diff(cells.rows[top:end])
    if len(odd := np.flatnonzero(jumps != jumps.min(initial=1e9))):
        raise InputError(
            f"{cells.name}, row {cells.rows[top + odd[0]] + 1}: it is empty, and without stamps "
            "that would move all later values. Remove it, or write n/a in it."
        )
    instants = pa.array(round(start.timestamp()) + step * np.arange(end - top), pa.timestamp("s"))
    times = pc.binary_join_element_wise(instants.cast(pa.string()), "Z", "")
    above = pa.array([""] * (top - 1) + ["time"] * bool(top), pa.string())
    column = pa.concat_arrays([above, times, pa.repeat("", len(numbers) - end)])
    separator = None if cells.separator == "," and not top else cells.separator
    columns = [*cells.columns, column]
    return replace(cells, columns=columns, widths=None, separator=separator, layout=UNSTAMPED)


def _has_dates(columns: Sequence[pa.Array], at_least: float) -> bool:
    counts = [stamps.is_stamp(column[:1000]).sum() for column in columns]
    return max(counts) >= at_least


def with_dates(cells: Cells) -> Cells | None:
    """The cells with their times as stamps, in whatever way the file gives them, if it does."""
    enough = 3 if len(cells.rows) > 20 else 1  # One or two may be a title's.
    if not numeric_dates.lacks_year(cells):
        if _has_dates(cells.columns, enough):
            return cells
        if _has_dates(columns := numeric_dates.with_stamps(cells), enough):
            return replace(cells, columns=columns)
    leap = numeric_dates.with_year(cells, 2000)
    if not _has_dates(leap, min(enough + 1, 3)):
        return cells if _has_dates(cells.columns, 1) and len(cells.rows) < 40 else None
    leaps = any(pc.any(pc.match_substring_regex(column, _LEAP_DAY)).as_py() for column in leap)
    columns = leap if leaps else numeric_dates.with_year(cells, 2001)
    return replace(cells, columns=columns, layout=TYPICAL_YEAR)
