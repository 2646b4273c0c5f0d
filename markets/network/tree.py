"""A radial feeder, and the linear power flow along it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from markets.basics.series import Array
from markets.network.grid import Branch, Grid


class NotRadial(ValueError):
    """Why a grid is no tree."""


class _Link(NamedTuple):
    """What leads from a bus's parent to that bus."""

    parent: str
    impedance: complex = 0j
    admittance: complex = 0j
    near_ratio: float = 1.0
    far_ratio: float = 1.0
    near_kva: float = inf
    far_kva: float = inf
    max_kw: float = inf


@dataclass(frozen=True)
class Tree:
    """Buses from the source outwards. Branch n ends at bus n, and entry 0 stands for none.

    "Near" is a branch's side towards the source. Its circuit is that of a `Branch`.
    """

    buses: list[str]
    parent: Array
    """By bus, the place of the next bus towards the source."""
    source_pu: float
    r: Array
    """Thousandths of a per-unit volt lost for each kW."""
    x: Array
    """The same for each kvar."""
    side_kva: Array
    """What a branch draws to earth at either side at 1 pu, as kW + j·kvar."""
    shunt_kva: Array
    """The same for a bus."""
    near_ratio: Array
    """By branch, the ratio of an ideal transformer at its near side."""
    far_ratio: Array
    """The same at its far side."""
    near_kva: Array
    """By branch, its rated current at the near side, as power at nominal voltage."""
    far_kva: Array
    """The same at its far side."""
    real_limit_kw: Array
    """By branch, the most real power that it carries."""

    @property
    def max_kw(self) -> Array:
        """The limits of the linear flow, which takes a rated current to carry real power only."""
        return np.minimum.reduce([self.real_limit_kw, self.near_kva, self.far_kva])

    @property
    def gain(self) -> Array:
        """A bus's voltage over its parent's when nothing flows."""
        return self.far_ratio / self.near_ratio

    def flow(self, injected: Array) -> Array:
        """What reaches each bus over its branch, or at bus 0 from the source."""
        flow = -injected
        for bus in range(len(self.buses) - 1, 0, -1):
            flow[self.parent[bus]] += flow[bus]
        return flow

    def flow_with_losses(self, injected_kva: Array, voltage: Array) -> Array:
        """The same as kW + j·kvar, at the voltages of an AC flow."""
        flow = self.shunt_kva[:, None] * voltage**2 - injected_kva
        for bus in range(len(self.buses) - 1, 0, -1):
            near = voltage[self.parent[bus]] / self.near_ratio[bus]
            far = voltage[bus] / self.far_ratio[bus]
            series = flow[bus] + self.side_kva[bus] * far**2
            lost = complex(self.r[bus], self.x[bus]) * abs(series / far) ** 2 / 1000
            flow[self.parent[bus]] += series + lost + self.side_kva[bus] * near**2
        return flow

    def voltage(self, flow_kw: Array, flow_kvar: Array) -> Array:
        """By bus and slot, the voltage in pu that the linear flow gives."""
        voltage, gain = np.full_like(flow_kw, self.source_pu), self.gain
        for bus in range(1, len(self.buses)):
            drop = self.r[bus] * flow_kw[bus] + self.x[bus] * flow_kvar[bus]
            voltage[bus] = gain[bus] * voltage[self.parent[bus]] - drop / 1000
        return voltage


def _in_loop(branch: Branch) -> NotRadial:
    return NotRadial(
        f"the feeder is meshed: the {branch.kind} from {branch.start} to {branch.end} is in a "
        "loop. It must be radial, so open one line of that loop."
    )


def _outwards(branch: Branch, parent: str) -> _Link:
    circuit = parent, branch.impedance, branch.admittance
    if branch.start == parent:
        return _Link(*circuit, branch.ratio, 1.0, branch.start_kva, branch.end_kva, branch.max_kw)
    return _Link(*circuit, 1.0, branch.ratio, branch.end_kva, branch.start_kva, branch.max_kw)


def _as_one(parallel: Sequence[Branch], parent: str) -> _Link:
    """Parallel branches share the current by their admittances, so the weakest sets the rating."""
    first, *others = links = [_outwards(branch, parent) for branch in parallel]
    if not others:
        return first
    ratios = {(link.near_ratio, link.far_ratio) for link in links}
    shifts = {branch.shift_degrees for branch in parallel}
    if len(ratios) > 1 or len(shifts) > 1 or not all(link.impedance for link in links):
        raise _in_loop(parallel[-1])
    impedance = 1 / sum(1 / link.impedance for link in links)
    ratings = [
        np.multiply((link.near_kva, link.far_kva, link.max_kw), abs(link.impedance / impedance))
        for link in links
    ]
    near_kva, far_kva, max_kw = np.min(ratings, axis=0)
    return first._replace(
        impedance=impedance,
        admittance=sum(link.admittance for link in links),
        near_kva=near_kva,
        far_kva=far_kva,
        max_kw=max_kw,
    )


def _walk(grid: Grid) -> dict[str, _Link]:
    """Each bus with the way to it, nearer buses first."""
    between: dict[str, dict[str, list[Branch]]] = defaultdict(lambda: defaultdict(list))
    for branch in grid.branches:
        if branch.start and branch.end:
            between[branch.start][branch.end].append(branch)
            between[branch.end][branch.start].append(branch)
    root = grid.sources[0].bus
    reached, queue = {root: _Link(root)}, [root]
    for bus in queue:
        for other, parallel in between[bus].items():
            if other not in reached:
                reached[other] = _as_one(parallel, bus)
                queue.append(other)
            elif other != reached[bus].parent or other == bus:
                raise _in_loop(parallel[0])
    return reached


def _shunts(grid: Grid) -> dict[str, complex]:
    """With the branches that are open at one end, which only draw their charging current."""
    shunts = defaultdict(complex, grid.shunts)
    for branch in grid.branches:
        if not (branch.start and branch.end):
            side = branch.admittance / 2
            drawn = side + side / (1 + side * branch.impedance)
            ratio = branch.ratio if branch.start else 1.0
            shunts[str(branch.start or branch.end)] += drawn / ratio**2
    return shunts


def as_tree(grid: Grid) -> Tree:
    """Raises `NotRadial` for a grid with a loop or with several sources."""
    if len(grid.sources) > 1:
        buses = " and ".join(source.bus for source in grid.sources)
        raise NotRadial(f"the feeder must have one source, but has one each at bus {buses}")
    reached, shunts = _walk(grid), _shunts(grid)
    position = {bus: number for number, bus in enumerate(reached)}
    links = _Link._make(map(np.array, zip(*reached.values(), strict=True)))
    columns: dict[str, Array] = links._asdict()
    return Tree(
        buses=list(reached),
        parent=np.array([position[link.parent] for link in reached.values()]),
        source_pu=grid.sources[0].voltage_pu,
        r=columns["impedance"].real,
        x=columns["impedance"].imag,
        side_kva=1000 * columns["admittance"].conjugate() / 2,
        shunt_kva=1000 * np.array([shunts[bus] for bus in reached]).conjugate(),
        real_limit_kw=columns["max_kw"],
        **{key: columns[key] for key in ("near_ratio", "far_ratio", "near_kva", "far_kva")},
    )
