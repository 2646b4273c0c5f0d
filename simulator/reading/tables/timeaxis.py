"""The local time of each value in a table, and which end of its interval that time marks."""

import re
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from markets.basics.series import Array
from simulator.basics import zones
from simulator.reading.files.text import folded
from simulator.reading.parsing import stamps, values
from simulator.reading.parsing.stamps import DAY, Stamps
from simulator.reading.tables import layouts, nem12
from simulator.reading.tables.header import ZONE_WORDS, words_of
from simulator.reading.tables.table import LONG_DAYS, Table

_END = r"(?<![a-z])(end|ending|until|to|bis|ende|tot|fin|fim|settlement ?date)(?![a-z])"
START = r"(?<![a-z])(start|starting|begin|beginning|beginn|from|von|van|d[ée]but|inicio)(?![a-z])"
_ORDINAL = (
    r"(settlement |trading )?(hour( ending)?|he|hora|heure|stunde|ora|periodo?|interval|slot)"
)


@dataclass
class TimeAxis:
    """Arrays with a row for each row of the table, and a column for each value in it."""

    local: Array
    """Seconds since 1970 by the file's own clock."""
    offsets: Array
    elapsed: Array | None = None
    """Seconds to add after the zone is applied, where slots are counted from midnight."""
    step: int | None = None
    stamp: str | None = None
    zone: tzinfo | None = None
    zone_word: str | None = None
    """A word in the header such as CET, which may or may not include summer time."""
    day_first: bool | None = None
    """If it had to be guessed."""
    columns: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def distinct(*arrays: Array) -> Array:
    """Their values in order, each once. NumPy's own way hashes, which is slow on long arrays."""
    ordered = np.sort(np.concatenate(arrays), kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def usual(numbers: Array) -> int | None:
    """The commonest positive number, and the smallest of those if several are."""
    found, counts = np.unique(numbers[numbers > 0], return_counts=True)
    return int(found[counts.argmax()]) if len(found) else None


def _date_column(table: Table, wanted: str | None) -> int:
    if wanted is not None:
        column = table.find(wanted, "time_column")
        if not (dated := stamps.is_stamp(table.columns[column])).all():
            wrong = int(dated.argmin())
            raise table.error(wrong, f'time_column: "{table.cell(column, wrong)}" is not a date')
        return column

    def merit(column: int) -> tuple[bool, ...]:
        found = Stamps.parse(table.columns[column][:500])
        return (
            len(table.columns[column].unique()) > 1,
            not re.search(_END, words_of(table.header.names[column])),
            bool(np.isfinite(found.offsets).all()),
            bool((found.seconds > 0).any()),
        )

    complete = [c for c in table.date_columns if stamps.is_stamp(table.columns[c]).all()]
    return max(complete, key=merit) if len(complete) > 1 else complete[0]


def _days(
    table: Table, column: int, found: Stamps, day_first: bool | None
) -> tuple[Array, bool | None]:
    """Days since 1970, and the order of day and month if that had to be guessed."""
    readings = {order: found.days(order) for order in (True, False) if day_first in (order, None)}
    possible = {order: days for order, (days, exists) in readings.items() if exists.all()}
    if not possible:
        wrong = int(max((exists for _, exists in readings.values()), key=np.sum).argmin())
        hint = "" if day_first is None else f" with day_first: {str(day_first).lower()}"
        raise table.error(wrong, f'"{table.cell(column, wrong)}" is no possible date{hint}')
    if len(possible) == 1 or (possible[True] == possible[False]).all():
        return next(iter(possible.values())), None
    spans = {order: np.unique(days) for order, days in possible.items()}
    unbroken = [order for order, days in spans.items() if np.ptp(days) == len(days) - 1]
    if len(unbroken) != 1:
        first = int((possible[True] != possible[False]).argmax())
        cause = f'in "{table.cell(column, first)}" either the day or the month may come first.'
        error = table.error(first, f"{cause} Set day_first to true or false.")
        raise error.settled_by("day_first", sorted(spans, key=lambda order: np.ptp(spans[order])))
    return possible[unbroken[0]], unbroken[0]


def _clock_column(table: Table, date_column: int) -> tuple[int, Array, Array] | None:
    """The column of clock times that goes with a column of dates, nearest to its right first."""
    for column in np.roll(np.arange(len(table.columns)), -date_column - 1).tolist():
        cells = table.columns[column]
        timed = stamps.clock_times(cells[:200])[0] >= 0
        named = re.search(r"time|zeit|tijd|hora|heure|hour", folded(table.header.names[column]))
        if timed.mean() > 0.5 and (named or not values.is_number(cells[:200]).all()):
            return column, *stamps.clock_times(cells)
    return None


def time_axis(table: Table, time_column: str | None, day_first: bool | None) -> TimeAxis:
    column = _date_column(table, time_column)
    found = Stamps.parse(table.columns[column])
    days, guess = _days(table, column, found, day_first)
    if (unknown := np.isinf(found.offsets)).any():
        cell = table.cell(column, first := int(unknown.argmax()))
        raise table.error(first, f'the zone in "{cell}" is not known. Remove it, and set timezone.')
    axis = TimeAxis(DAY * days[:, None], found.offsets[:, None], columns=[column], day_first=guess)
    if guess is not None:
        leading = "day" if guess else "month"
        axis.notes.append(f"the {leading} comes first, as only so are the days in a row")
    seconds, ends = found.seconds, found.range_ends
    if table.slot_columns:
        _spread(axis, *table.slot_columns[1:])
    elif (seconds <= 0).all() and (clock := _clock_column(table, column)):
        column, seconds, ends = clock
        axis.columns.append(column)
        _add_clock(axis, table, column, np.where(seconds == -1, -2, seconds), ends)
    elif not ((seconds <= 0).all() and _count_slots(axis, table)):
        _add_clock(axis, table, column, seconds, ends)
    titles = " ".join(words_of(table.header.names[column]) for column in axis.columns)
    _find_zone(axis, table)
    _steady(axis)
    marks = [mark for mark, cues in (("start", START), ("end", _END)) if re.search(cues, titles)]
    axis.stamp = axis.stamp or (marks[0] if len(marks) == 1 else None)
    axis.stamp = "start" if table.layout in (nem12.LAYOUT, layouts.UNSTAMPED) else axis.stamp
    return axis


def _find_zone(axis: TimeAxis, table: Table) -> None:
    """In the header, in a column of zones, or in a remark."""
    statements = list(table.header.about_zone(axis.columns))
    for column in table.columns_named(ZONE_WORDS)[:1]:
        codes, texts = table.labels(column)
        offsets = list(map(stamps.seconds_east, texts))
        if np.isfinite(offsets).all() and np.isnan(axis.offsets).all():
            axis.offsets = np.array(offsets)[codes, None] + 0 * axis.local
        elif len(texts) == 1:
            text = table.cell(column, 0)
            statements.insert(1, (zones.zone_in(text) or zones.fixed_zone(text), text))
    for zone, text in statements:
        axis.zone, axis.zone_word = zone, zones.zone_word_in(text)
        if axis.zone or axis.zone_word:
            return


def _steady(axis: TimeAxis) -> None:
    """A logger that writes every few minutes may be some seconds early or late."""
    off = (axis.local + 30) % 60 - 30
    if np.ptp(off) and abs(off).max() <= 15 and (usual(abs(np.diff(axis.local[:, 0]))) or 0) > 240:
        axis.local = axis.local - off
        axis.notes.append(f"stamps were rounded to the minute, by at most {abs(off).max()} s")


def _add_clock(axis: TimeAxis, table: Table, column: int, seconds: Array, ends: Array) -> None:
    if (wrong := seconds == -2).any():
        first = int(wrong.argmax())
        raise table.error(first, f'"{table.cell(column, first)}" is no possible time of day')
    seconds = np.maximum(seconds, 0)  # Spreadsheets leave out a time of 00:00.
    axis.local = axis.local + seconds[:, None]
    if (ends >= 0).any():
        axis.stamp = "start"
        axis.step = usual((ends - seconds)[ends >= 0] % DAY) if len(seconds) < 3 else None
    elif (seconds == DAY).any():
        axis.stamp = "end"
    elif (seconds == 0).any() and len(seconds) > 2:
        # Some exports give the day's last stamp, 00:00, the date of the day that it closes.
        local = axis.local[:, 0]
        closes = (seconds == 0) & (np.r_[-1, seconds[:-1]] > 0)
        same_date = local[closes] // DAY == local[np.flatnonzero(closes) - 1] // DAY
        rises = (np.diff(local) > 0).mean() >= 0.5
        if rises and same_date.all() and closes.sum() == (seconds == 0).sum():
            axis.local, axis.stamp = axis.local + DAY * closes[:, None], "end"


def _spread(axis: TimeAxis, seconds: Array, ends: Array) -> None:
    """A column for each slot. They end the slots if the last of them is midnight."""
    if len(seconds) in LONG_DAYS and ends[-1] > DAY:
        axis.stamp, axis.step = "start", int(ends[0])
        axis.elapsed = seconds + 0 * axis.local
        axis.local = axis.local + 0 * seconds
    else:
        closes_day = seconds[-1] in (0, DAY) and ends[-1] < 0
        axis.stamp = "end" if closes_day else "start"
        axis.local = axis.local + np.r_[seconds[:-1], DAY if closes_day else seconds[-1]]
    axis.offsets = np.broadcast_to(axis.offsets, axis.local.shape)


def _count_slots(axis: TimeAxis, table: Table) -> bool:
    """A column that numbers the slots of each day, from 1, or gives clock hours, from 0."""
    for column, title in enumerate(table.header.names):
        if not re.fullmatch(_ORDINAL, words_of(title).replace("_", " ")):
            continue
        numbers = values.parse(table.columns[column], ".")
        if not (numbers % 1 == 0).all():
            continue
        axis.columns.append(column)
        count = min((24, 48, 96, 288), key=lambda slots: abs(slots - numbers.max()))
        axis.step, axis.stamp = DAY // count, "start"
        if numbers.min() == 0:
            axis.local = axis.local + (numbers.astype(int) * axis.step)[:, None]
        else:
            axis.elapsed = ((numbers.astype(int) - 1) * axis.step)[:, None]
        axis.notes.append(f'"{title}" counts slots of {axis.step // 60} min from midnight')
        return True
    return False
