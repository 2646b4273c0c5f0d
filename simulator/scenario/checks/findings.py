"""Gathers a scenario's faults, and tells each with its file and its place."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from markets.basics.schema import Fault, Place, faults_of
from simulator.scenario.expansion.population import Entry
from simulator.scenario.text.document import Document

_MOST_FAULTS = 50


class Findings:
    """The faults found in one document so far. `context` is that of its validation."""

    def __init__(self, document: Document, context: dict[str, Any]) -> None:
        self.document, self.data, self.context = document, document.data, context
        self.faults: dict[Place, list[tuple[str | None, str]]] = defaultdict(list)

    def add(self, faults: Iterable[Fault], prefix: Place = (), member: str | None = None) -> None:
        for place, cause in faults:
            self.faults[(*prefix, *place)].append((member, cause))

    def add_for(self, entry: Entry, faults: Iterable[Fault], member: str | None = None) -> None:
        """Add faults at their places inside a member. One from a table is told with its row."""
        row = f"{entry.row}: " if entry.row else ""
        member = str(entry.data.get("name", "")) if entry.row else member
        self.add(((entry.place(place), row + cause) for place, cause in faults), member=member)

    def try_validate(self, validate: Callable[..., Any], data: Any) -> Any:
        """The valid part, or None. Unknown keys are dropped, and no fault is recorded."""
        for _ in range(3):
            try:
                return validate(data, context=self.context)
            except ValidationError as error:
                faults = faults_of(error)
            if not all(cause.startswith("unknown key") for _, cause in faults):
                break
            for place, _ in faults:
                data = _without(data, place)
        return None

    def messages(self) -> list[str]:
        lines = []
        for place, faults in self.faults.items():
            names = {member for member, _ in faults if member}
            more = f" (and {len(names) - 1} more of its kind)" if len(names) > 1 else ""
            shown = faults[:1] if len(names) > 1 or len(set(faults)) > 3 else dict.fromkeys(faults)
            for member, cause in shown:
                where = [self.document.locate(place), *_describe(self.data, place, member)]
                lines.append(f"{', '.join(where)}: {cause}{more}")
        hidden = len(lines) - _MOST_FAULTS
        return lines[:_MOST_FAULTS] + ([f"and {hidden} more faults"] if hidden > 0 else [])


def _without(data: Any, place: Place) -> Any:
    if isinstance(data, Mapping):
        kept = {key: value for key, value in data.items() if len(place) > 1 or str(key) != place[0]}
        if len(place) > 1 and place[0] in kept:
            kept[place[0]] = _without(kept[place[0]], place[1:])
        return kept
    if isinstance(data, list | tuple) and len(place) > 1:
        return [_without(item, place[1:]) if n == place[0] else item for n, item in enumerate(data)]
    return data


def _describe(data: Any, place: Place, member: str | None) -> list[str]:
    """A place in words, such as: member "home-7", ev, trips[0]."""
    words = []
    if len(place) > 1 and place[0] == "members":
        entry = data["members"][place[1]]
        entry = entry if isinstance(entry, Mapping) else {}
        name = member or entry.get("name")
        words.append(f'member "{name}"' if name else f"member {int(place[1]) + 1}")
        place = place[2:]
        if len(place) > 1 and place[0] == "devices":
            device = entry["devices"][place[1]]
            device = device if isinstance(device, Mapping) else {}
            words.append(str(device.get("name") or device.get("type") or f"devices[{place[1]}]"))
            place = place[2:]
    path = "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in place if s != "[key]")
    return [*words, path.removeprefix(".")] if path else words
