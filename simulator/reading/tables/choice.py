"""Which column and which rows of a table a series comes from."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from markets.basics.series import Array
from simulator.reading.parsing import values
from simulator.reading.tables.header import words_of
from simulator.reading.tables.table import Table

_IDENTIFIER = (
    r"(.*[ _.-])?(id|no|nr|number|nummer|ean|nmi|mpan|prm|cups|serial|code)\.?"
    r"|meter|customer|contador|compteur|zähler|postcode"
)
_CALENDAR = r"year|month|day|hour|minute|week(day)?|day[ _]?(type|of[ _]week)|daylight.*|index"


def _only_labels(table: Table, column: int) -> bool:
    """Whether its numbers name a meter or a moment, and measure nothing."""
    if table.header.unit_of(column):
        return False
    cells = table.columns[column][:1000]
    if not pc.all(pc.match_substring_regex(cells, r"^\d*$")).as_py():
        return False
    if re.fullmatch(f"{_IDENTIFIER}|{_CALENDAR}", words_of(table.header.names[column])):
        return True
    (first, *others) = cells.unique().to_pylist()
    return not others and len(first) >= 6


def value_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The columns that may hold a series."""
    free = [n for n in range(len(table.columns)) if n not in {*taken, *table.date_columns}]
    plain = [n for n in free if values.is_number(table.columns[n]).any()]
    measuring = [n for n in plain if not _only_labels(table, n)]
    if len(measuring) == 1:
        return measuring
    with_units = [n for n in free if n not in plain and values.is_amount(table.columns[n]).any()]
    return sorted(measuring + with_units) or plain


def the_value_column(table: Table, taken: Collection[int]) -> int:
    table.refuse_formulas(range(len(table.columns)))
    found = value_columns(table, taken)
    if len(found) == 1:
        return found[0]
    if not found:
        raise table.error(None, "it holds no numbers")
    titles = [table.header.title(column) for column in found]
    names = ", ".join(f'"{title}"' for title in titles[:20])
    error = table.error(None, f"set column to one of {names}, or to a list of them to add up")
    raise error.settled_by("column", titles)


def keys_of_rows(
    table: Table,
    positions: Array,
    moments: Array,
    chosen: list[int],
    spare: set[int],
    notes: list[str] | None,
) -> tuple[Array, list[str]]:
    """Which register or customer each row belongs to, from the `chosen` columns and any further.

    Rows that differ in a further one are summed if there are `notes` to say so in.
    """
    columns = list(chosen)

    def labels(among: list[int]) -> pd.DataFrame:
        return pd.DataFrame({n: table.labels(n)[0][positions] for n in among})

    def repeats(among: list[int]) -> float:
        return float(labels(among).assign(moment=moments).duplicated().mean())

    while len(moments) > 1 and (before := repeats(columns)) > 0.25:
        few = [n for n in spare if 1 < labels([n])[n].nunique() <= max(len(moments) / 2, 2)]
        best = min(sorted(few), key=lambda n: repeats([*columns, n]), default=None)
        if best is None or repeats([*columns, best]) >= before - 0.05:
            break
        if notes is None:
            found = table.columns[best].take(positions).unique().to_pylist()
            first = int(positions[pd.Series(moments).duplicated().argmax()])
            cause = "each time has several rows, which differ in {}. Choose among them with where."
            raise table.mixed_rows(first, cause, best, found)
        notes.append(f'rows that differ in "{table.header.title(best)}" were summed')
        columns.append(best)
        spare = spare - {best}
    if not columns:
        return np.zeros(len(positions), dtype=int), [""]
    rows, keys = np.unique(labels(columns).to_numpy(), axis=0, return_inverse=True)
    texts = [table.labels(n)[1] for n in columns]
    names = ["/".join(t[code] for t, code in zip(texts, row, strict=True)) for row in rows]
    return keys.ravel(), names
