"""Reads a YAML 1.2 or JSON file into plain data, and remembers the line of every value.

The data are built here from the parser's events. That way no tag can construct an object, and
depth and the expansion of aliases are counted before any memory is spent on them.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.scanner import Scanner, ScannerError

from markets.basics.schema import Place
from simulator.basics import limits
from simulator.basics.errors import InputError
from simulator.reading.files.text import decode, read_bytes

_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_WHOLE = re.compile(r"[-+]?\d{1,30}")
_NUMBER = re.compile(r"[-+]?(\.\d+|\d+(\.\d*)?)([eE][-+]?\d+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE | re.ASCII)
_LONG = 100_000
_LONG_LIST = re.compile(r"\[([-+.\deE, \n]{500,}+)\]")


class _Mapping(dict):
    lines: dict[Any, int]


class _List(list):
    lines: dict[Any, int]


@dataclass
class Document:
    """Data, and where they came from."""

    data: Any
    name: str = "scenario"
    folder: Path = field(default_factory=Path.cwd)
    notes: list[str] = field(default_factory=list)

    def locate(self, place: Place) -> str:
        """The file, and the line of `place` or of the nearest thing around it."""
        node: Any = self.data
        line = None
        for step in place:
            line = getattr(node, "lines", {}).get(step, line)
            try:
                node = None if isinstance(node, str) else node[step]
            except (LookupError, TypeError, ValueError):
                break
        return f"{self.name}, line {line}" if line else self.name


def read_document(path: Path) -> Document:
    text, note = decode(read_bytes(path, limits.SCENARIO_BYTES), str(path))
    if text.lstrip()[:1] == "{":
        text = text.replace("\t", " ")  # JSON allows tabs only as white space. YAML does not.
    data = parse(text, str(path))
    return Document(data, str(path), path.resolve().parent, [note] if note else [])


class _Scanner(Scanner):
    """Gives a place and a cause where ruamel.yaml lets one of Python's own exceptions through."""

    def _error(self, cause: str) -> ScannerError:
        return ScannerError(problem=cause, problem_mark=self.reader.get_mark())

    def scan_yaml_directive_value(self, start_mark: Any) -> Any:
        with suppress(ValueError):  # Python refuses a number of thousands of digits.
            if (version := super().scan_yaml_directive_value(start_mark)) in ((1, 1), (1, 2)):
                return version
        raise self._error("only the versions 1.1 and 1.2 are known. Remove the line with %YAML")

    def scan_flow_scalar_non_spaces(self, double: Any, start_mark: Any) -> Any:
        try:
            return super().scan_flow_scalar_non_spaces(double, start_mark)
        except (ValueError, OverflowError):
            raise self._error(
                f"the escape \\U{self.reader.prefix(8)} names no character. "
                "In single quotes a backslash stands for itself"
            ) from None

    def scan_tag_uri(self, name: Any, start_mark: Any) -> Any:
        uri = super().scan_tag_uri(name, start_mark)
        if name == "tag" and "%" in uri:  # It would be taken for an escape a second time.
            raise self._error(f"the tag {uri} is not allowed. A file holds only data")
        return uri


def parse(text: str, name: str) -> Any:
    """Long lists of numbers are read apart, a hundred times as fast as the parser would."""
    lists: dict[str, str] = {}

    def set_aside(found: re.Match[str]) -> str:
        mark = f"list{len(lists)}x{len(text)}"
        lists[mark] = found[1]
        return f"[{mark}" + "\n".join(re.findall(r"(?m)^ *", found[1])) + "]"

    if len(text) > _LONG and _values_at_least(text) > limits.VALUES:
        raise InputError(f"{name}: the file passes the limit of {limits.VALUES:,} values")
    with suppress(InputError):
        if (shorter := _LONG_LIST.sub(set_aside, text)) != text:
            data = _parse(shorter, name, lists)
            if not lists:  # Otherwise one lay in a comment or in a text.
                return data
    return _parse(text, name, {})


def _values_at_least(text: str) -> int:
    bare = re.sub("\"[^\"\n]*\"|'[^'\n]*'|#.*", "", text)
    return bare.count(",") + len(re.findall(r"(?m)^ *- ", bare))


def _parse(text: str, name: str, lists: dict[str, str]) -> Any:
    yaml = YAML(typ="safe", pure=True)
    yaml.Scanner = _Scanner
    try:
        return _Builder(yaml.parse(text), name, lists).document()
    except YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = problem or str(error).splitlines()[0]
        hint = ". Indent with spaces, not tabs" if "\\t" in cause else ""
        if spaced := re.search(r"(?m)^[ -]*\u00a0|:\u00a0", text):
            line = text.count("\n", 0, spaced.start()) + 1
            hint = f". Line {line} has a no-break space where a plain one belongs"
        raise InputError(f"{name}{where}: this is not valid YAML: {cause}{hint}") from None


def _characters(text: str) -> str:
    """JSON writes a character beyond the first 65,536 as two escapes. One alone is no character."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or event.tag:
        return _characters(text)
    if _WHOLE.fullmatch(text):
        padded = len(text) > 1 and text[0] == "0"  # 007 is a name, or a number where one is wanted.
        return text if padded else int(text)
    if _NUMBER.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, stream: Iterator[Any], name: str, lists: dict[str, str]) -> None:
        self._events, self._name, self._lists = stream, name, lists
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._deepest = 0
        self._repeats: list[str] = []

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._name}, line {event.start_mark.line + 1}: {cause}")

    def document(self) -> Any:
        data, seen = None, False
        for event in self._events:
            if isinstance(event, events.DocumentStartEvent):
                found = self._value(next(self._events), 1)
                if seen and found is not None:
                    raise self._error(event, "a second document starts here. Remove the ---.")
                data, seen = data if seen else found, True
        if self._repeats:
            raise InputError(*self._repeats)
        return data

    def _value(self, event: Any, depth: int) -> Any:
        before, deepest = self._values, self._deepest
        self._deepest = depth
        value: Any
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"the alias *{event.anchor} has no finished anchor above it"
                raise self._error(event, cause)
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, depth + height)
        else:
            self._count(event, 1, depth)
            if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
                cause = f"the tag {event.tag} is not allowed. A file holds only data."
                raise self._error(event, cause)
            if isinstance(event, events.ScalarEvent):
                value = _scalar(event)
            elif isinstance(event, events.SequenceStartEvent):
                value = self._list(depth)
            else:
                value = self._mapping(depth)
            if event.anchor:
                self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > limits.NESTING:
            raise self._error(event, f"the nesting is deeper than the limit of {limits.NESTING}")
        if self._values > limits.VALUES:
            limit = f"the limit of {limits.VALUES:,} values"
            raise self._error(event, f"with its aliases expanded, the file passes {limit}")

    def _numbers(self, event: Any, depth: int) -> list[Any]:
        try:
            numbers: list[Any] = json.loads(f"[{self._lists.pop(event.value)}]")
        except ValueError:
            raise self._error(event, "this list is not in JSON's form") from None
        self._count(event, len(numbers), depth)
        return numbers

    def _list(self, depth: int) -> _List:
        items = _List()
        items.lines = {}
        while not isinstance(event := next(self._events), events.SequenceEndEvent):
            if not isinstance(event, events.ScalarEvent):
                items.lines[len(items)] = event.start_mark.line + 1
            elif event.value in self._lists and not event.style:
                items += self._numbers(event, depth + 1)
                continue
            items.append(self._value(event, depth + 1))
        return items

    def _mapping(self, depth: int) -> _Mapping:
        mapping, inherited = _Mapping(), []
        mapping.lines = {}
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            key = _characters(event.value)
            value = self._value(next(self._events), depth + 1)
            if key in mapping.lines:
                cause = f'the key "{key}" is repeated from line {mapping.lines[key]}. Keep one.'
                self._repeats.append(str(self._error(event, cause)))
            mapping.lines[key] = event.start_mark.line + 1
            if key != "<<":
                mapping[key] = value
                continue
            inherited = value if isinstance(value, list) else [value]
            if not all(isinstance(parent, dict) for parent in inherited):
                raise self._error(event, "<< can merge only keys and values")
        for parent in inherited:
            mapping.update({key: value for key, value in parent.items() if key not in mapping})
        return mapping
