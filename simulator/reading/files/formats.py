"""Tells a file's format from its first bytes, and reads it as cells."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simulator.basics import limits
from simulator.basics.errors import InputError
from simulator.reading.files.cells import Cells, too_large, trimmed
from simulator.reading.files.delimited import read_delimited
from simulator.reading.files.text import decode


def read_cells(
    content: bytes,
    name: str,
    sheet: str | None = None,
    encoding: str | None = None,
    titles: frozenset[str] = frozenset(),
) -> Cells:
    """`titles` are folded column names. In a file without dates they tell the separator."""
    if content.startswith(b"PK\x03\x04"):
        from simulator.reading.files.workbook import read_workbook  # openpyxl loads slowly.

        return read_workbook(content, name, sheet)
    if sheet is not None:
        raise InputError(f"{name}: this is no Excel workbook, so leave out sheet")
    if content.startswith(b"PAR1"):
        return _parquet(content, name)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: the old .xls format cannot be read. Save it as .xlsx or CSV.")
    text, note = decode(content, name, encoding)
    cells = read_delimited(text, name, titles)
    cells.notes += [note] if note else []
    return cells


def _parquet(content: bytes, name: str) -> Cells:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        if size > limits.DATA_BYTES or about.num_rows * about.num_columns > limits.DATA_CELLS:
            raise too_large(name)
        table = file.read()
        # pandas stores an index that is neither dates nor a range as a column of numbers.
        kept = [
            (title, column)
            for title, column in zip(table.column_names, table.columns, strict=True)
            if not (title.startswith("__index_level_") and pa.types.is_integer(column.type))
        ]
        columns = [pa.concat_arrays([pa.array([t]), _as_text(c)]) for t, c in kept]
    except pa.ArrowException as error:
        raise InputError(f"{name}: this is no readable Parquet file ({error})") from None
    return Cells(name, columns, np.arange(len(table) + 1))


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    kind = column.type
    if pa.types.is_timestamp(kind):
        text = column.cast(pa.timestamp("s"), safe=False).cast(pa.string())
        text = pc.binary_join_element_wise(text, "Z" if kind.tz else "", "")
    elif pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        text = pc.replace_substring_regex(column.cast(pa.string()), r"(\.\d+)$", r"\1e0")
    else:
        text = column.cast(pa.string())
    return trimmed(text.fill_null("").combine_chunks())
