"""Rows gathered as arrays, and turned into Arrow tables many days at a time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from markets.series import Array


class Coded(NamedTuple):
    """A column of text, as positions in a list of words."""

    codes: Array
    words: Sequence[str]


class Pending:
    """Rows that wait to be written. The column `time` holds seconds since 1970 UTC."""

    def __init__(self, zone: str) -> None:
        self.zone = zone
        self._pieces: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.rows = 0

    def add(self, table: str, columns: Mapping[str, Any], day: date | None = None) -> None:
        first = next(iter(columns.values()), ())
        if count := len(first.codes if isinstance(first, Coded) else first):
            days = {"day": np.full(count, np.datetime64(day))} if day else {}
            self._pieces[table].append(days | dict(columns))
            self.rows += count

    def take(self) -> dict[str, pa.Table]:
        tables = {
            name: pa.table({key: self._column(key, [p[key] for p in pieces]) for key in pieces[0]})
            for name, pieces in self._pieces.items()
        }
        self._pieces.clear()
        self.rows = 0
        return tables

    def _column(self, name: str, parts: list[Any]) -> pa.Array:
        if isinstance(parts[0], Coded):
            words = {id(part.words): part.words for part in parts}
            known = {key: pa.array(texts, pa.string()) for key, texts in words.items()}
            return pa.chunked_array([known[id(part.words)].take(part.codes) for part in parts])
        if isinstance(parts[0][0], str):
            return pa.array([text for part in parts for text in part], pa.string())
        values = np.concatenate(parts)
        if name == "time":
            micros = np.round(values * 1e6).astype(np.int64)
            return pa.array(micros, pa.timestamp("us", self.zone))
        return pa.array(values)
