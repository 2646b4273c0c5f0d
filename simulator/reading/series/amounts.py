"""The numbers in some cells of a table, with what is wrong with each."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.basics.series import Array
from simulator.reading.parsing import values
from simulator.reading.parsing.units import UNITS, stated_unit
from simulator.reading.tables.table import Table

_UNUSED = ["no consumption", "geen verbruik", "pas de consommation", "kein verbrauch"]


class Amounts(NamedTuple):
    numbers: Array
    faults: Array
    unit: str | None
    """The one that the cells give, to which all are converted."""


def _converted(table: Table, position: Array, suffixes: pa.Array) -> tuple[Array, str | None]:
    """A factor for each cell, NaN if its unit is not known, and the unit that they lead to."""
    coded = suffixes.dictionary_encode()
    texts, codes = coded.dictionary.to_pylist(), np.asarray(coded.indices)
    names = [stated_unit(text) for text in texts]
    known = [name for name in names if name in UNITS]
    if len({UNITS[name].kind for name in known}) > 1:
        row = int(position[np.argmax(codes == names.index(known[-1]))])
        raise table.error(row, f"its cells are in both {known[0]} and {known[-1]}. Keep one kind.")
    factors = [
        UNITS[name].factor / UNITS[known[0]].factor if name in UNITS else np.nan if text else 1.0
        for name, text in zip(names, texts, strict=True)
    ]
    return np.array(factors)[codes], known[0] if known else None


def read(
    table: Table, rows: Array, columns: list[int], decimal: str | None, notes: list[str]
) -> Amounts:
    """Row by row."""
    whole = pa.concat_arrays([table.columns[n].take(rows) for n in columns])
    whole = whole.take(np.arange(len(whole)).reshape(-1, len(rows)).T.ravel())
    position = np.repeat(rows, len(columns))
    cells, suffixes = values.split_units(whole)
    decimal = decimal or table.decimal(cells)
    if decimal is None:
        first = int(np.argmax(values.parse(cells, ".") != values.parse(cells, ",")))
        cause = f'the mark in "{cells[first]}" may be for decimals or for thousands.'
        error = table.error(int(position[first]), f'{cause} Set decimal to "." or ",".')
        comma = pc.any(pc.match_substring(cells, ",")).as_py()
        raise error.settled_by("decimal", ["," if comma else "."])
    numbers, unit = values.parse(cells, decimal), None
    if suffixes is not None:
        factors, unit = _converted(table, position, suffixes)
        numbers *= factors
    if np.isnan(numbers).any():
        said = [pc.is_in(pc.utf8_lower(each), pa.array(_UNUSED)) for each in table.columns]
        unused = np.any([np.asarray(each) for each in said], axis=0)[position]
        if (unused := unused & values.is_nothing(cells)).any():
            numbers[unused] = 0.0
            notes.append("empty values in rows that say there was no consumption were taken as 0")
    faults = np.full(len(numbers), None, dtype=object)
    for wrong in np.flatnonzero(np.isnan(numbers) & ~values.is_nothing(cells)):
        other = values.is_number(whole[wrong : wrong + 1])[0]
        hint = f', where the decimal mark is "{decimal}"' if other else ""
        text = whole[wrong].as_py()[:40]
        faults[wrong] = f'"{text}" is not a number{hint}. Mend it, or empty it.'
    return Amounts(numbers, faults, unit)
