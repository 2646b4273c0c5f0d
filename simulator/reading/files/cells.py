"""Columns of trimmed text, which a file of any format becomes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.basics.series import Array
from simulator.basics import limits
from simulator.basics.errors import InputError

FORMULA = "(a formula)"
"""In place of one whose value a workbook does not hold."""
_BATCH = 5_000
_PADDING = " \t\u00a0\u202f\u200b\ufeff"


@dataclass
class Cells:
    """The rows that are not empty. A number that the file typed as one has an exponent."""

    name: str
    columns: list[pa.Array]
    rows: Array
    """The number of each row in the file."""
    widths: Array | None = None
    """How many fields each row had, in a text file."""
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    layout: str | None = None
    """The standard that it follows, if any."""
    days_to_1970: int = 25569
    """A spreadsheet's number for 1 January of that year."""

    def part(self, span: slice) -> "Cells":
        columns = [column[span] for column in self.columns]
        widths = None if self.widths is None else self.widths[span]
        return replace(self, columns=columns, rows=self.rows[span], widths=widths)

    def row(self, position: int) -> list[str]:
        return [column[position].as_py() for column in self.columns]


def too_large(name: str) -> InputError:
    return InputError(
        f"{name}: unpacked, it passes the limit of {limits.DATA_BYTES:,} bytes "
        f"or {limits.DATA_CELLS:,} cells"
    )


def gather(numbered: Iterable[tuple[int, Sequence[str]]], name: str) -> Cells:
    """Columns from rows, a batch at a time, so that few Python strings live at once."""
    chunks: list[list[pa.Array]] = []
    numbers, widths, stream = [], [], iter(numbered)
    count = 0
    while batch := list(islice(stream, _BATCH)):
        numbers.append(np.array([number for number, _ in batch]))
        widths.append(np.array([len(row) for _, row in batch]))
        if (count + len(batch)) * max(widths[-1].max(), len(chunks)) > limits.DATA_CELLS:
            raise too_large(name)
        while len(chunks) < widths[-1].max():
            chunks.append([pa.repeat("", count)])
        fields = zip_longest(*[row for _, row in batch], fillvalue="")
        for chunk, values in zip_longest(chunks, fields, fillvalue=[""] * len(batch)):
            chunk.append(pa.array(values, pa.string()))
        count += len(batch)
    columns = [trimmed(pa.concat_arrays(chunk)) for chunk in chunks]
    filled = np.any([np.asarray(pc.not_equal(column, "")) for column in columns], axis=0)
    if not filled.any():
        raise InputError(f"{name}: there is nothing in it")
    columns = [column.filter(filled) for column in columns]
    return Cells(name, columns, np.concatenate(numbers)[filled], np.concatenate(widths)[filled])


def trimmed(column: pa.Array) -> pa.Array:
    column = pc.utf8_trim(column, _PADDING)
    if pc.any(pc.ends_with(column, '"')).as_py():  # ="0123" is how exports keep leading zeros.
        column = pc.replace_substring_regex(column, r'^=?"(.*)"$', r"\1")
    return column
