"""Numbers as files write them: either decimal mark, thousands marks, and words for nothing."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from markets.basics.series import Array

_NOTHING = ["", "-", "--", "–", "—", "?", ".", "null", "nan", "n/a", "na", "#n/a", "n/e", "none"]
_NOTHING += ["unavailable", "unknown", "missing", "no data", "n.a.", "k.a.", "n.v.", "nil"]
_UNIT = r"(?i:[kmg]?wh?|(?:[€$£¢]|[a-zäöø]{1,5}\.?) ?/ ?[km]wh)"
_SPACING = "[ '’\u00a0\u202f\u2009]"
_WITH_UNIT = rf"^(?P<number>[-+−]?(?:[\d.,]|{_SPACING})*[\d.,]){_SPACING}?(?P<unit>{_UNIT})$"


def _pattern(decimal: str) -> str:
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}|{_SPACING})\d{{3}})+(?:{mark}\d*)?"
    plain = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d{{1,3}})?"
    return rf"^[-+−]?(?:{plain}|{grouped})$"


def fits(column: pa.Array, decimal: str) -> Array:
    """Which cells are numbers if `decimal` is the decimal mark."""
    return np.asarray(pc.match_substring_regex(column, _pattern(decimal)))


def is_number(column: pa.Array) -> Array:
    return fits(column, ".") | fits(column, ",")


def is_amount(column: pa.Array) -> Array:
    """Which cells are a number, with or without a unit."""
    return is_number(column) | np.asarray(pc.match_substring_regex(column, _WITH_UNIT))


def split_units(column: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """The cells without their units, and those units if any cell has one."""
    if not pc.any(pc.match_substring(column, "w", ignore_case=True)).as_py():
        return column, None
    parts = pc.extract_regex(column, _WITH_UNIT)
    found = parts.is_valid()
    numbers = pc.if_else(found, parts.field("number"), column)
    return numbers, pc.if_else(found, parts.field("unit"), "")


def is_nothing(column: pa.Array) -> Array:
    return np.asarray(pc.is_in(pc.utf8_lower(column), pa.array(_NOTHING)))


def proofs(column: pa.Array) -> tuple[int, int]:
    """How many cells make sense only with a decimal point, and only with a decimal comma."""
    point, comma = fits(column, "."), fits(column, ",")
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def parse(column: pa.Array, decimal: str) -> Array:
    """The numbers, with NaN for every cell that is none."""
    text = pc.if_else(fits(column, decimal), column, "nan")
    thousands = "," if decimal == "." else "."
    text = pc.replace_substring_regex(text, rf"{_SPACING}|[{thousands}]|^\+", "")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
    numbers = np.array(text.cast(pa.float64()))
    return np.where(np.isfinite(numbers), numbers, np.nan)
