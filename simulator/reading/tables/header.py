"""What stands above and below a table's data: the names of its columns, and remarks."""

import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo

from simulator.basics import zones
from simulator.reading.files.text import folded
from simulator.reading.parsing.units import stated_unit

UNIT_WORDS = r"units?|uom|einheit|maßeinheit|eenheid|unit[eé]|unidade?|unit of measure(ment)?"
ZONE_WORDS = r"time ?_?zone|tz|zeitzone|tijdzone|fuseau horaire|(utc|gmt)[ _]offset"
_TIMES_IN = r"(?i)\b(?:times|timestamps|time stamps|dates|zeiten|zeitangaben)\b[^,;.]*? in (.*)"
_MOST_ROWS = 4

Rows = Sequence[list[str]]


class Header:
    """`above` and `below` are rows of cells. `unbroken` of those above adjoin the data."""

    def __init__(
        self, above: Rows, below: Rows, unbroken: int, width: int, date_columns: list[int]
    ) -> None:
        self._date_columns = date_columns
        self.names: list[str] = (self._names(above) if above else []) or [""] * width
        self._remarks = [*above[: -1 if any(self.names) else None], *below]
        self.remarks = [" ".join(row).strip() for row in self._remarks]
        self._stack = self._stacked(above[-min(unbroken, _MOST_ROWS) :]) if any(self.names) else []

    def _names(self, above: Rows) -> list[str]:
        """The row above the data, joined with the one above that if it only gives units."""
        names = above[-1]
        if sum(map(bool, names)) < 2 and names[self._date_columns[0]]:
            return []
        about_values = self._about_values(names)
        short = about_values and all(re.fullmatch(r"[(\[]?\S{1,9}", n) for n in about_values)
        if len(above) > 1 and short:
            units = any(re.fullmatch(r"[(\[]?(\S+/)?[kM]?Wh?[)\]]?", n, re.I) for n in names)
            if units and sum(map(bool, above[-2])) >= len(about_values) + bool(names[0]):
                pairs = zip(above[-2], names, strict=True)
                return [f"{a} [{b.strip('()[]')}]" if a and b else a or b for a, b in pairs]
            if units and len(self._about_values(above[-2])) == len(about_values):
                pairs = zip(above[-2], names, strict=True)
                return [f"{a} [{b.strip('()[]')}]" if a and b else b for a, b in pairs]
        return names

    def _about_values(self, row: list[str]) -> list[str]:
        return [cell for n, cell in enumerate(row) if cell and n not in self._date_columns]

    def _stacked(self, rows: Rows) -> list[list[str]]:
        """The rows of a header, from the top. A cell that spans several columns fills them all."""
        stack = [rows[-1]]
        for row in reversed(rows[:-1]):
            beyond = any(row[n] and not self.names[n] for n in range(1, len(row)))
            if beyond or not self._about_values(row):
                break
            filled, last = [], ""
            for number, cell in enumerate(row):
                last = "" if number in self._date_columns else cell or last
                filled.append(last)
            stack.insert(0, filled)
        return stack

    def parts(self, column: int) -> list[str]:
        """A column's cells in each row of the header."""
        return [row[column] for row in self._stack if row[column]]

    def aliases(self, column: int) -> list[str]:
        """Its other names: each of those cells, and the top ones joined."""
        parts = self.parts(column)
        return [*parts, *(" ".join(parts[:count]) for count in range(2, len(parts) + 1))]

    def title(self, column: int) -> str:
        """A name that no other column has, or else its number."""
        others = [other for other in range(len(self.names)) if other != column]
        name = self.names[column]
        if len(self._stack) > 1:
            for alias in self.aliases(column):
                if not any(alias in (self.names[n], *self.aliases(n)) for n in others):
                    return name if name.startswith(alias) and self.names.count(name) == 1 else alias
        return name if name and self.names.count(name) == 1 else str(column + 1)

    def values_of(self, words: str) -> Iterator[str]:
        """What remarks give for a key: after it in its cell, in the next cell, or beneath it."""
        for number, row in enumerate(self._remarks):
            for place, cell in enumerate(row):
                if inline := re.fullmatch(rf"[#\s]*(?:{words})\s*[:=]\s*(?P<value>.+)", cell, re.I):
                    yield inline["value"]
                elif re.fullmatch(rf"[#\s]*(?:{words})\s*[:=]?", cell, re.I):
                    beneath = [below[place] for below in self._remarks[number + 1 : number + 2]]
                    yield from filter(None, row[place + 1 : place + 2] + beneath)

    def said_of(self, name: str) -> Iterator[str]:
        """What a legend says of a column, as in "P: power (W)" or "time in UTC"."""
        pattern = rf"(?<![\w-]){re.escape(name)}(?::|\s+(?:is |are )?in\s)([^,;]*)"
        for row in self._remarks if name else ():
            yield from (found[1] for found in re.finditer(pattern, ", ".join(row)))
        yield from (text for text in self.remarks if name and text.startswith(f"{name}:"))

    def unit_of(self, column: int) -> str | None:
        """In its name, or in another row of the header."""
        texts = [self.names[column], *reversed(self.parts(column))]
        return next(filter(None, map(stated_unit, texts)), None)

    def unit_remarked(self, name: str) -> str | None:
        for text in self.said_of(name):
            if said := stated_unit(text.strip()):
                return said
        values = [text for text in self.values_of(UNIT_WORDS) if " in " not in text]
        found = set(filter(None, map(stated_unit, values)))
        return found.pop() if len(found) == 1 else None

    def units_mentioned(self) -> set[str]:
        """Those of power or energy that stand anywhere in its titles and footers."""
        words = (word for text in self.remarks for word in re.split(r"(?<!\d) +", text))
        return {unit for unit in map(stated_unit, words) if unit and "per" not in unit}

    def about_zone(self, columns: Sequence[int]) -> Iterator[tuple[tzinfo | None, str]]:
        """Texts that speak of the zone of these columns, the surest first, each with that zone."""
        names = [self.names[column] for column in columns]
        texts = [" ".join([*names, *(part for column in columns for part in self.parts(column))])]
        texts += [said for name in names for said in self.said_of(name)]
        for text in texts:
            yield zones.zone_in(text) or zones.zone_in(words_of(text)), text
        for text in self.values_of(ZONE_WORDS):
            yield zones.zone_in(text) or zones.fixed_zone(text.removesuffix(".0")), text
        for found in filter(None, (re.search(_TIMES_IN, text) for text in self.remarks)):
            yield zones.zone_in(found[1]), found[1]


def words_of(title: str) -> str:
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
