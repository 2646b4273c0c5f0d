"""An Excel workbook's sheet as cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from openpyxl import load_workbook

from markets.basics.schema import suggest
from simulator.basics import limits
from simulator.basics.errors import InputError
from simulator.reading.files.cells import FORMULA, Cells, gather, too_large


def _has_uncomputed(sheet: bytes) -> bool:
    """A formula whose stored value is an empty text has been computed."""
    cell = rb'<c (?![^>]*t="str")[^>]*><f(?:[^<>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
    return b"<f" in sheet and bool(re.search(cell, sheet))


def _text(value: Any, epoch: datetime) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime):
        value = (value + timedelta(microseconds=500_000)).replace(microsecond=0)
        if value.year > max(epoch.year, 1900):
            return value.isoformat()
        value = value - max(epoch, datetime(1899, 12, 31))  # Excel's way to write 24:00.
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value)


def _rows(page: Any, epoch: datetime, as_typed: Any) -> Iterator[tuple[int, list[str]]]:
    """`as_typed` is the same sheet with its formulas, if some of those have no stored value."""
    for each in filter(None, (page, as_typed)):
        each.reset_dimensions()
    typed = as_typed and as_typed.iter_rows(values_only=True)
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        texts = [_text(value, epoch) for value in row]
        for place, given in enumerate(next(typed) if typed else ()):
            if given is not None and row[place] is None:
                texts[place] = FORMULA
        if texts:
            yield number, texts


def read_workbook(content: bytes, name: str, sheet: str | None) -> Cells:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.DATA_BYTES:
                raise too_large(name)
            sheets = [part for part in archive.namelist() if "worksheets/sheet" in part]
            uncomputed = any(_has_uncomputed(archive.read(part)) for part in sheets)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles, which do not matter here.
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page = _sheet(book, name, sheet)
            typed = uncomputed and load_workbook(io.BytesIO(content), read_only=True)[page.title]
            cells = gather(_rows(page, book.epoch, typed), name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{name}: this is no readable .xlsx workbook ({error})") from None
    cells.widths, cells.days_to_1970 = None, (datetime(1970, 1, 1) - book.epoch).days
    return cells


def _sheet(book: Any, name: str, sheet: str | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    if sheet is None:
        filled = [title for title, page in pages.items() if any(map(any, islice(page.values, 200)))]
        if len(filled) > 1:
            cause = f"several sheets hold data. Set sheet to one of: {', '.join(filled)}."
            raise InputError(f"{name}: {cause}").settled_by("sheet", filled)
        return pages[filled[0]] if filled else book.worksheets[0]
    for number, (title, page) in enumerate(pages.items(), 1):
        if title.casefold() == sheet.casefold() or (sheet == str(number) and sheet not in pages):
            return page
    raise InputError(f'{name}: there is no sheet "{sheet}". {suggest(sheet, pages)}')
