"""Puts members on a feeder's buses."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle

from markets.basics.schema import Fault
from markets.kit.data.offer import Offer
from markets.network.grid import Grid
from markets.network.options import SPREAD
from simulator.scenario.expansion.population import Entry


def spread(entries: Sequence[Entry], grid: Grid) -> None:
    """Members with `bus: spread` take the outlets in turn, whatever their order in the file."""
    if SPREAD in grid.position:
        return
    waiting = [e for e in entries if isinstance(e.data, Mapping) and e.data.get("bus") == SPREAD]

    def place_in_queue(entry: Entry) -> tuple[str, int, str]:
        name = str(entry.data.get("name"))
        return entry.population or name, len(name), name

    for entry, bus in zip(sorted(waiting, key=place_in_queue), cycle(grid.outlets)):
        entry.data = {**entry.data, "bus": bus}


def bus_faults(member: Offer, grid: Grid) -> Iterator[Fault]:
    if cause := grid.objection_to(None if member.bus is None else str(member.bus)):
        yield ("bus",), cause
