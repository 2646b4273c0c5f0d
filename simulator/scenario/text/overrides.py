"""Changes to a scenario's data by dotted key, as in `market.fee` or `members.home.count`."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

from markets.basics.schema import suggest
from simulator.basics.errors import InputError
from simulator.scenario.text.document import parse


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where the value is YAML."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set "{setting}": write KEY=VALUE, such as market.fee=0.02')
    data = parse(value, f"--set {key}")
    return key.strip(), plain(data)


def plain(data: Any) -> Any:
    """The data in built-in containers, with no memory of lines."""
    if isinstance(data, Mapping):
        return {key: plain(value) for key, value in data.items()}
    return [plain(item) for item in data] if isinstance(data, list | tuple) else data


def with_value(data: Any, key: str, value: Any) -> Any:
    """A copy of the data with one value set. In a list, a step is a position, a name or a type."""
    return _set(data, key.split("."), value, key)


def within(overrides: Mapping[str, Any], sections: Iterable[str]) -> dict[str, Any]:
    """Those of the overrides that replacing these sections would undo."""
    starts = tuple(f"{section}." for section in sections)
    return {key: value for key, value in overrides.items() if key.startswith(starts)}


def _set(node: Any, steps: list[str], value: Any, key: str) -> Any:
    if not steps:
        return value
    step: Any
    changed: Any
    if isinstance(node, list | tuple):
        step, rest = _position(node, steps, key)
        changed, child = list(node) if isinstance(node, tuple) else copy(node), node[step]
    else:
        step, *rest = steps
        if isinstance(node, str):
            node = {"name" if key.startswith("solver.") else "type": node}
        if not isinstance(node, Mapping | None) or not step:
            raise InputError(f'{key}: there is nothing named "{step}" in {node!r:.40}')
        changed = copy(node) if isinstance(node, dict) else dict(node or {})
        step = next((known for known in changed if str(known) == step), step)  # It may be a number.
        child = changed.get(step)
    changed[step] = _set(child, rest, value, key)
    if not rest and hasattr(changed, "lines"):
        changed.lines = changed.lines | {step: 0}  # The value no longer comes from the file.
    return changed


def _position(items: Any, steps: list[str], key: str) -> tuple[int, list[str]]:
    names = [str(i.get("name", i.get("type"))) if isinstance(i, Mapping) else "" for i in items]
    for length in range(len(steps), 0, -1):  # A name may itself hold dots.
        name = ".".join(steps[:length])
        if names.count(name) > 1:
            raise InputError(f'{key}: several entries are "{name}". Give a position, from 0.')
        if name in names:
            return names.index(name), steps[length:]
    if steps[0].isdecimal() and int(steps[0]) < len(items):
        return int(steps[0]), steps[1:]
    raise InputError(f'{key}: there is no "{steps[0]}". {suggest(steps[0], filter(None, names))}')
