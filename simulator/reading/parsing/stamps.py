"""Dates and clock times as files write them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.basics.series import Array
from simulator.basics.zones import HOURS_EAST, OFFSET, offset_of

DAY = 86400
_MOST_OFFSETS = 4
_TIME = (
    r"(?P<hour>\d{1,2})[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]\.?m\.?)?(?: ?uhr)?"
)
_ZONE = rf" ?\(?(?P<zone>z|{OFFSET}|[a-z]{{3,4}})?\)?"
_UNTIL = r"(?P<until> ?(?:[-–—/]|to|bis) ?\d.*)?"
_DATE = (
    r"'?(?:\pL{2,13}(?:-\pL{2,5})?\.?,? )?(?:(?P<a>\d{1,4}|[a-zä]{3,9})[-/. ] ?"
    r"(?P<b>\d{1,2}|[a-zä]{3,9})\.?[-/., ] ?"
    r"(?P<c>\d{4}|\d{1,2})\.?|(?P<packed>(?:19|20)\d\d[01]\d[0-3]\d))"
)
_STAMP = rf"^{_DATE}(?:(?:[t:_]|,? +)?{_TIME}{_ZONE}{_UNTIL})?$"
_CLOCK = rf"^{_TIME.replace('[:.h]?', '[:.h]')}{_UNTIL}$"
_MONTH_NAMES = (
    "jan ene, feb fev, mar mär mrt, apr avr abr, may mai mei, jun, jul, aug ago, sep, oct okt, "
    "nov, dec dez dic"
)
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}


def _narrowed(pattern: str, column: pa.Array) -> str:
    """Arrow compiles a pattern at each call, which takes long with the letters of all scripts."""
    is_ascii = pc.all(pc.string_is_ascii(column)).as_py()
    return pattern.replace(r"\pL", "[a-z]") if is_ascii else pattern


def _parts(column: pa.Array, pattern: str) -> pa.StructArray:
    return pc.extract_regex(pc.utf8_lower(column), _narrowed(pattern, column))


def _whole(text: pa.Array) -> Array:
    """Digits as numbers, month names as theirs, and anything else as -1."""
    coded = text.fill_null("").dictionary_encode()
    words = coded.dictionary.to_pylist()
    values = [int(word) if word.isdecimal() else _MONTHS.get(word[:3], -1) for word in words]
    return np.array(values, dtype=np.int64)[np.asarray(coded.indices)]


def is_stamp(column: pa.Array) -> Array:
    """Which cells are a date, with or without a time."""
    return np.asarray(pc.match_substring_regex(pc.utf8_lower(column), _narrowed(_STAMP, column)))


def _seconds(parts: pa.StructArray) -> Array:
    """Seconds after midnight: -1 without a time, and -2 for an impossible one."""
    hour, minute, second = (_whole(parts.field(key)) for key in ("hour", "minute", "second"))
    am, pm = (np.asarray(pc.starts_with(parts.field("half"), letter)) for letter in "ap")
    hour_of_day = np.where(am | pm, hour % 12 + 12 * pm, hour)
    seconds = hour_of_day * 3600 + minute * 60 + np.maximum(second, 0)
    wrong = (minute > 59) | (second > 59) | (seconds > DAY) | ((am | pm) & (hour > 12))
    return np.where(hour < 0, -1, np.where(wrong, -2, seconds))


def _range_ends(parts: pa.StructArray) -> Array:
    """The clock time at which each range ends, or -1."""
    return _seconds(_parts(parts.field("until"), rf"(?:[-–—/ t]){_TIME.replace('[:.h]?', ':')}"))


def clock_times(column: pa.Array) -> tuple[Array, Array]:
    """Each cell's time of day in seconds, and the end of its range. Negative where it has none."""
    parts = _parts(column, _CLOCK)
    return np.where(np.asarray(parts.is_valid()), _seconds(parts), -1), _range_ends(parts)


@dataclass
class Stamps:
    """A column of stamps, whose dates may still be read in two ways."""

    fields: tuple[Array, Array, Array]
    seconds: Array
    range_ends: Array
    offsets: Array
    """Seconds east of UTC: NaN where no zone is given, and infinite where it is not known."""

    @classmethod
    def parse(cls, column: pa.Array) -> "Stamps":
        parts = _parts(column, _STAMP)
        if len(parts.field("zone").unique()) > _MOST_OFFSETS:  # 00:00-01:00 is a range.
            ranges = pc.replace_substring_regex(column, r"(:\d\d)-(\d\d:)", r"\1 - \2")
            parts = _parts(ranges, _STAMP)
        a, b, c, packed = (_whole(parts.field(key)) for key in ("a", "b", "c", "packed"))
        unpacked = [packed // 10000, packed // 100 % 100, packed % 100]
        a, b, c = np.where(packed > 0, unpacked, [a, b, c])
        named = [np.asarray(pc.utf8_is_alpha(parts.field(key))) for key in "ab"]
        # A month's name settles the order, so such dates are stored with the year first.
        c = np.where((a < 100) & (c < 100), c + np.where(c < 70, 2000, 1900), c)
        a, b, c = np.where(named[1] & ~named[0] & (a < 100), [c, b, a], [a, b, c])
        a, b, c = np.where(named[0], [c, a, b], [a, b, c])
        zones = parts.field("zone").dictionary_encode()
        offsets = np.array([seconds_east(zone) for zone in zones.dictionary.to_pylist()])
        offsets = offsets[np.asarray(zones.indices)]
        return cls((a, b, c), _seconds(parts), _range_ends(parts), offsets)

    def days(self, day_first: bool) -> tuple[Array, Array]:
        """Days since 1970, and which dates exist."""
        a, b, c = self.fields
        year, month, day = np.where(a > 99, [a, b, c], [c, b, a] if day_first else [c, a, b])
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
        return dates.astype(np.int64), exists & (year >= 1900) & (year <= 2250)


def seconds_east(zone: str) -> float:
    if not zone:
        return np.nan
    if zone in HOURS_EAST:
        return HOURS_EAST[zone] * 3600.0
    offset = offset_of(zone)
    return np.inf if offset is None else offset.total_seconds()
