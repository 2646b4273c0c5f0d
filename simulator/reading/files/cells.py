"""Any supported file as columns of trimmed text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from markets.basics.series import Array
from simulator.basics import limits
from simulator.basics.errors import InputError
from simulator.basics.zones import OFFSET
from simulator.reading.files.text import decode, folded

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


def read_cells(
    content: bytes,
    name: str,
    sheet: str | None = None,
    encoding: str | None = None,
    titles: frozenset[str] = frozenset(),
) -> Cells:
    """`titles` are folded column names. In a file without dates they tell the separator."""
    if content.startswith(b"PK\x03\x04"):
        from simulator.reading.files.workbook import read_workbook

        return read_workbook(content, name, sheet)
    if sheet is not None:
        raise InputError(f"{name}: this is no Excel workbook, so leave out sheet")
    if content.startswith(b"PAR1"):
        return _parquet(content, name)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: the old .xls format cannot be read. Save it as .xlsx or CSV.")
    text, note = decode(content, name, encoding)
    cells = _delimited(text, name, titles)
    cells.notes += [note] if note else []
    return cells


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
    columns = [_trimmed(pa.concat_arrays(chunk)) for chunk in chunks]
    filled = np.any([np.asarray(pc.not_equal(column, "")) for column in columns], axis=0)
    if not filled.any():
        raise InputError(f"{name}: there is nothing in it")
    columns = [column.filter(filled) for column in columns]
    return Cells(name, columns, np.concatenate(numbers)[filled], np.concatenate(widths)[filled])


def _trimmed(column: pa.Array) -> pa.Array:
    column = pc.utf8_trim(column, _PADDING)
    if pc.any(pc.ends_with(column, '"')).as_py():  # ="0123" is how exports keep leading zeros.
        column = pc.replace_substring_regex(column, r'^=?"(.*)"$', r"\1")
    return column


def _separator(text: str) -> str:
    """The mark that most lines with digits hold outside quotes. A comma may be a decimal one."""
    sample = text[:300_000].split("\n")[:400]
    lines = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in sample if re.search(r"\d", line)]
    dated = [line for line in lines if re.search(r"\d[-/.]\d+[-/.]\d|\d{8}", line)]
    lines = (dated if len(dated) > len(lines) / 4 else lines)[-100:]
    for mark in ";\t|":
        if sum(mark in line for line in lines) > len(lines) / 2:
            return mark
    if lines and not dated and all(re.fullmatch(r"[-+]?[\d.]+|x", line) for line in lines[1:]):
        return ";"  # One column, whose header may hold spaces.
    stamp = r"(?<![\d.:/-])\d+(?:[-/.:]\d+)+[^ ,]*"
    stamp_then_comma = rf"{stamp} *,|^[^ ,]+ *,|[A-Za-z] *,"
    commas = sum(bool(re.search(stamp_then_comma, line)) for line in lines)
    # An offset is the same in nearly all lines, which a negative number with a comma is not.
    offsets = re.findall(rf"(?i):\d\d ({OFFSET}),", "\n".join(lines))
    commas += len(offsets) * (
        len(set(offsets)) <= 2 and not any(map(re.compile(r"-\d\d$").match, offsets))
    )
    return "," if commas >= len(lines) / 2 else " "


def _separator_between(titles: frozenset[str], text: str) -> str:
    lines = text[:300_000].split("\n")[:50]

    def found(mark: str) -> tuple[int, int]:
        rows = ({folded(cell).strip('"') for cell in line.split(mark)} for line in lines)
        return max(len(titles & row) for row in rows), sum(mark in line for line in lines)

    return max(",;\t|", key=found)


def _unquoted_lines(text: str) -> str:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    whole = r'^"((?:[^"\n]|"")*)"[;,\t]*$'
    lines = [line for line in text[:100_000].split("\n")[:-1][:200] if re.search(r"\d", line)]
    inner = [found[1] for line in lines if (found := re.match(whole, line))]
    tabular = [line for line in inner if re.search(r"\d[-/.:]\d.*[,;\t|]", line)]
    if len(tabular) <= 0.6 * len(lines):
        return text
    return re.sub(whole, lambda found: found[1].replace('""', '"'), text, flags=re.MULTILINE)


def _delimited(text: str, name: str, titles: frozenset[str]) -> Cells:
    skipped = 0
    if hint := re.match(r'"?sep=(.)"?[^\n]*\n', text, re.IGNORECASE):
        separator, text, skipped = hint[1], text[hint.end() :], 1
    else:
        text = _unquoted_lines(text)
        separator = _separator_between(titles, text) if titles else _separator(text)
    if separator == " ":  # A space between a date and its time separates nothing.
        text = re.sub(r"(?m)^ +| +$", "", text)
        text = re.sub(r"(?<=\d) (?=\d{1,2}:\d\d)| (?=[(\[])", "\u00a0", text)
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    try:
        cells = gather(((reader.line_num + skipped, row) for row in reader if row), name)
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}. Is a quote left open?") from None
    if separator == " ":
        cells.columns = [pc.replace_substring(column, "\u00a0", " ") for column in cells.columns]
    cells.separator = separator
    return cells


def _lines(text: str) -> Iterable[str]:
    """In pieces, since a StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end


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
    return _trimmed(text.fill_null("").combine_chunks())
