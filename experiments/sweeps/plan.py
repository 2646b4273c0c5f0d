"""A sweep file, and the runs that it asks for."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from experiments.catalogue import located
from markets.basics.randomness import draws
from markets.basics.schema import Fault, Name, Number, Schema, Whole, faults_of, nearest, suggest
from simulator import InputError, Scenario
from simulator.basics import limits
from simulator.reading import Library
from simulator.results.tables import TABLES
from simulator.scenario.loading import as_document, build, opened
from simulator.scenario.scenario import fingerprint
from simulator.scenario.text.document import Document
from simulator.scenario.text.overrides import plain, within

Count = Annotated[Whole, Field(ge=1)]
_NOT_A_TWINS = re.compile(r"^market(\.|$)|\.behaviour(\.|$)")
_MOST_FAULTS = 10


class Sample(Schema):
    """A Latin hypercube: each key's range is cut into as many parts as there are points."""

    points: Count
    """The number of points."""
    ranges: Annotated[dict[str, tuple[Number, Number]], Field(min_length=1)]
    """The lowest and the highest value of each key."""
    whole: tuple[str, ...] = ()
    """The keys that take whole numbers, such as a `count`."""

    def faults(self) -> Iterator[Fault]:
        for key, (low, high) in self.ranges.items():
            if low >= high:
                yield ("ranges", key), "the lowest value must come first, and lie below the highest"
        for key in set(self.whole) - set(self.ranges):
            yield ("whole",), f'"{key}" has no range'

    def drawn(self, seed: int) -> list[dict[str, Any]]:
        columns = {}
        for key, (low, high) in self.ranges.items():
            rng = draws(seed, "hypercube", key)
            unit = (rng.permutation(self.points) + rng.random(self.points)) / self.points
            values = low + unit * (high - low + (key in self.whole))
            columns[key] = ((values // 1).astype(int) if key in self.whole else values).tolist()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class SweepFile(Schema):
    """A sweep. Keys are dotted paths into the scenario, as for `--set`."""

    version: Literal[1] = 1
    """The version of the format."""
    name: Name | None = None
    """A title for the report."""
    scenario: Any
    """A path relative to this file, a bundled name, or the scenario itself."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Values that hold in every run."""
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """A list of values for each key. Every combination is run."""
    sample: Sample | None = None
    """Random points. With a grid as well, each is run at every point of the grid."""
    replications: Count = 1
    """Runs of each point. Replication r has the scenario's seed plus r, at every point."""
    tables: tuple[Name, ...] = ()
    """Result tables to keep from every run, such as `bills`."""

    def faults(self) -> Iterator[Fault]:
        sampled = self.sample.ranges if self.sample else {}
        runs = prod(map(len, self.grid.values())) * self.replications
        if (runs := runs * (self.sample.points if self.sample else 1)) > limits.SWEEP_RUNS:
            yield (), f"{runs:,} runs pass the limit of {limits.SWEEP_RUNS:,}"
        for key in [*self.grid, *sampled]:
            place = ("grid", key) if key in self.grid else ("sample", "ranges", key)
            if key == "seed":
                yield place, "seeds come from replications. Put the first one under set."
            elif (key in self.grid) + (key in sampled) + (key in self.set) > 1:
                yield place, "this key is given more than once"
        for name in self.tables:
            # A user's own market may add any table, so only a near miss is a fault.
            if name not in TABLES and nearest(name, TABLES):
                yield ("tables",), f'there is no table "{name}". {suggest(name, TABLES)}'
        if not isinstance(self.scenario, str | os.PathLike | Mapping | Scenario):
            yield ("scenario",), "expected a file's name, an example's name or a scenario"


@dataclass
class Plan:
    """Validated points. The document and the library are all that a worker needs."""

    name: str
    document: Document
    library: Library
    points: list[dict[str, Any]]
    held: dict[str, Any]
    """What `set` gives inside the sections that points replace."""
    replications: int
    seed: int
    tables: tuple[str, ...]
    currency: str
    notes: list[str]
    fingerprint: str

    @property
    def runs(self) -> int:
        return len(self.points) * self.replications

    @property
    def keys(self) -> list[str]:
        return list(self.points[0])

    def overrides(self, run: int) -> dict[str, Any]:
        point, replication = divmod(run, self.replications)
        return self.held | self.points[point] | {"seed": self.seed + replication}

    def by_baseline(self, runs: Iterable[int]) -> Iterator[tuple[int | None, list[int]]]:
        """The runs in groups that differ only in markets and behaviours, which no twin has.

        Each group comes with the run whose baseline it shares, or None if it has only one.
        """
        shared = [key for key in self.keys if not _NOT_A_TWINS.search(key)]
        baselines = [repr([point[key] for key in shared]) for point in self.points]
        points, groups = defaultdict(list), defaultdict(list)
        for point, baseline in enumerate(baselines):
            points[baseline].append(point)
        for run in runs:
            point, replication = divmod(run, self.replications)
            groups[baselines[point], replication].append(run)
        for (baseline, replication), group in groups.items():
            first, *others = points[baseline]
            yield first * self.replications + replication if others else None, group


def plan_sweep(source: Any, overrides: Mapping[str, Any] | None = None) -> Plan:
    """Read a sweep, and validate every one of its points. `overrides` join those under `set`."""
    file = as_document(located(source))
    try:
        wanted = SweepFile.model_validate(file.data)
    except ValidationError as error:
        faults = [(file.locate(p), ".".join(map(str, p)), cause) for p, cause in faults_of(error)]
        messages = [f"{at}{', ' * bool(key)}{key}: {cause}" for at, key, cause in faults]
        raise InputError(*messages) from None
    if overrides:
        swept = [*wanted.grid, *(wanted.sample.ranges if wanted.sample else ())]
        if key := next((key for key in overrides if key in swept), None):
            raise InputError(f"{file.name}: {key} is swept, so it cannot be set as well")
        replaced = within(wanted.set, overrides)
        kept = {key: value for key, value in wanted.set.items() if key not in replaced}
        wanted = wanted.replace(set=kept | dict(overrides))
    document, library = opened(located(wanted.scenario, file.folder), wanted.set)
    if isinstance(wanted.scenario, Mapping):
        document, library = replace(document, name=file.name), Library(file.folder)
    seed = document.data.get("seed", 0)
    combinations = product(*plain(wanted.grid).values())
    grid = [dict(zip(wanted.grid, row, strict=True)) for row in combinations]
    points = [a | b for a in grid for b in (wanted.sample.drawn(seed) if wanted.sample else [{}])]

    held = plain(within(wanted.set, points[0]))
    found: dict[str, str] = {}
    notes: dict[str, None] = {}
    inputs: dict[str, str] = {}
    for point in points:
        try:
            scenario = build(document, library, held | point)
            notes |= dict.fromkeys(scenario.notes)
            inputs |= scenario.inputs
        except InputError as error:
            at = ", ".join(f"{key} = {value}" for key, value in point.items())
            found = dict.fromkeys(error.faults, f"{file.name}, at {at}: " if at else "") | found
        if len(found) >= _MOST_FAULTS:
            break
    if found:
        raise InputError(*(prefix + fault for fault, prefix in reversed(found.items())))
    digest = fingerprint([document.data, points, wanted.replications, wanted.tables, inputs])
    return Plan(
        wanted.name or scenario.name,
        replace(document, data=plain(document.data)),
        library,
        points,
        held,
        wanted.replications,
        scenario.settings.seed,
        wanted.tables,
        scenario.settings.currency,
        list(notes),
        digest,
    )
