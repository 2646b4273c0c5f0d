"""Delimited text, such as CSV, as cells. The separator is found from the text."""

import csv
import io
import re
from collections.abc import Iterable

import pyarrow.compute as pc

from simulator.basics.errors import InputError
from simulator.basics.zones import OFFSET
from simulator.reading.files.cells import Cells, gather
from simulator.reading.files.text import folded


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
    if len(set(offsets)) <= 2 and not any(re.fullmatch(r"-\d\d", each) for each in offsets):
        commas += len(offsets)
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


def read_delimited(text: str, name: str, titles: frozenset[str]) -> Cells:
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
