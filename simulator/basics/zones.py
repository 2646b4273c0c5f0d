"""Time zones as text: the one grammar of offsets from UTC, and the words that stand for zones."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

OFFSET = r"(?:(?:utc|gmt) ?[-+−]\d\d?|\+\d\d?|[-−]\d\d)(?::?[0-5]\d)?"
"""In lower case. A bare minus needs two digits, or "0:00-1:00" would be no range of time."""
HOURS_EAST = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5,
    "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_PAIRS = (
    (r"cet.?cest|mez.?mesz", "Europe/Brussels"),
    (r"eet.?eest", "Europe/Helsinki"),
    (r"wet.?west", "Europe/Lisbon"),
)
_NAME = (
    r"(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)/[\w/+-]+"
)
_MOST_HOURS = 14


def offset_of(text: str) -> timedelta | None:
    """What a text such as +01:00, -0330 or UTC+2 says, if it is wholly an offset."""
    if not re.fullmatch(OFFSET, text := text.strip().lower()):
        return None
    digits = re.sub(r"\D", "", text)
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    size = timedelta(hours=int(hours), minutes=int(minutes))
    return None if int(hours) > _MOST_HOURS else size if "+" in text else -size


def fixed_zone(text: str) -> tzinfo | None:
    """From a text that can only be meant as an offset, so that 10 and -5 will do."""
    bare = re.fullmatch(r"(?:utc|gmt)? ?([-+−]?)([\d:]+)", text.strip().lower())
    offset = offset_of(f"utc{bare[1] or '+'}{bare[2]}") if bare else None
    return None if offset is None else timezone(offset)


def zone_in(text: str) -> tzinfo | None:
    """The zone that some words name beyond doubt."""
    if name := re.search(_NAME, text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name[0])
    words = text.casefold()
    for pattern, key in _PAIRS:
        if re.search(pattern, words):
            return ZoneInfo(key)
    if offset := re.search(rf"(?=utc|gmt){OFFSET}(?!\d)", words):
        return fixed_zone(offset[0])
    return UTC if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+/])", words) else None


def zone_word_in(text: str) -> str | None:
    """A word such as CET, which may or may not include summer time."""
    words = re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Z])", text)
    return next((word for word in words if word.lower() in HOURS_EAST), None)


def standard_time(zone: tzinfo) -> tzinfo:
    """The zone without its summer time."""
    january, july = (datetime(2024, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return zone if january == july else timezone(min(january or timedelta(), july or timedelta()))
