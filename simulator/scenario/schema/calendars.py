"""Series that follow the calendar, and the holidays that count as Sundays in them."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema

from markets.basics.horizon import Horizon
from markets.basics.schema import Schema, suggest
from markets.basics.series import Array, Weekdays

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_NUMBERS = {
    name: number
    for number, month in enumerate(_MONTHS, 1)
    for name in (month, month[:3], str(number))
}


def _months(value: Any) -> frozenset[int]:
    names = value if isinstance(value, list | tuple) else [value]
    for name in names or ["an empty list"]:
        if str(name).lower() not in _NUMBERS:
            raise ValueError(f"expected months from 1 to 12 or from jan to dec, got {name!s:.40}")
    return frozenset(_NUMBERS[str(name).lower()] for name in names)


def _holidays(value: Any) -> frozenset[str | date]:
    if not isinstance(value, str | list | tuple):
        raise ValueError(f"expected a country code or a list of codes and dates, got {value!s:.40}")
    return frozenset(map(_code_or_date, [value] if isinstance(value, str) else value))


def _code_or_date(item: Any) -> str | date:
    if isinstance(item, str) and item[:1].isalpha():
        _of_country(item, range(0))
        return item
    try:
        return item.date() if isinstance(item, datetime) else date.fromisoformat(str(item))
    except ValueError:
        forms = "a date such as 2024-12-25 or a code such as DE-BY"
        raise ValueError(f"expected {forms}, got {item!s:.40}") from None


def _of_country(code: str, years: range) -> frozenset[date]:
    """The library tells capitals from small letters, and a scenario need not."""
    import holidays

    country, _, region = code.upper().partition("-")
    hint = "Use one such as FR or DE-BY."
    try:
        whole = holidays.country_holidays(country)
        regions = [*whole.subdivisions, *whole.subdivisions_aliases]
        hint = suggest(region, regions)
        region = next((name for name in regions if name.upper() == region), region)
        return frozenset(holidays.country_holidays(country, subdiv=region or None, years=years))
    except NotImplementedError:
        raise ValueError(f'no holidays are known for "{code}". {hint}') from None


Months = Annotated[
    frozenset[int],
    PlainValidator(_months),
    WithJsonSchema({"type": ["string", "integer", "array"], "format": "months"}),
]
Holidays = Annotated[
    frozenset[str | date],
    PlainValidator(_holidays),
    WithJsonSchema({"type": ["string", "array"], "format": "country codes or dates"}),
]


def holidays_in(given: frozenset[str | date], run: Horizon) -> frozenset[date]:
    years = range(run.start.year - 1, run.time(run.slots).year + 1)
    days = (_of_country(item, years) if isinstance(item, str) else {item} for item in given)
    return frozenset().union(*days)


def dates(run: Horizon) -> Iterator[tuple[date, slice]]:
    return ((run.time(span.start).date(), span) for span in run.days)


class When(Schema):
    """An entry of a `schedule`. The first that matches a slot's date gives its value."""

    days: Weekdays | None = None
    """A list such as `[mon, thu]`, `weekdays` or `weekend`. The default is all."""
    months: Months | None = None
    """A list such as `[nov, dec]` or `[11, 12]`. The default is all."""
    value: Annotated[Any, WithJsonSchema({"format": "series"})] = Field()
    """Any series."""

    def slots(self, run: Horizon) -> Array:
        matches = np.zeros(run.slots, dtype=bool)
        for day, span in dates(run):
            in_days = self.days is None or run.weekday(day) in self.days
            matches[span] = in_days and (self.months is None or day.month in self.months)
        return matches
