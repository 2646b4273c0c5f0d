"""Power or price over intervals of time: joined from records, mended, and put into slots."""

from dataclasses import dataclass, field
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from markets.basics.horizon import Horizon
from markets.basics.series import Array, numbers
from simulator.basics.errors import InputError
from simulator.reading.series.records import durations
from simulator.reading.tables.timeaxis import distinct, usual

_STEP_ADVICE = "Check step, or set hold if each value lasts until the next."


@dataclass
class Intervals:
    """Values between `edges`, in seconds since 1970 UTC. NaN is a gap."""

    edges: Array
    values: Array
    places: Array
    """For each interval, the file and row at or before it, as positions in `files` and numbers."""
    files: list[str]
    zone: tzinfo
    faults: list[tuple[int, str]] = field(default_factory=list)
    """What is wrong at some instants. It matters only if they are asked for."""
    across_gaps: Array | None = None
    """The mean power in each gap, where a running total tells it."""
    held: bool = False
    """Whether the edges are the moments at which a log was written."""

    def label(self, instant: float) -> str:
        return f"{datetime.fromtimestamp(instant, self.zone):%Y-%m-%d %H:%M %z}"

    def where(self, interval: int) -> str:
        file, row = self.places[interval]
        return f"{self.files[file]}, row {row}"

    def resample(self, edges: Array, gaps: str) -> tuple[Array, str | None]:
        """The mean between other edges, which keeps energy, and a note if gaps were filled."""
        start, end = edges[0], edges[-1]
        if start < self.edges[0] or end > self.edges[-1]:
            raise InputError(
                f"{self.where(0 if start < self.edges[0] else -1)}: the series is too short. It "
                f"covers {self.label(self.edges[0])} to {self.label(self.edges[-1])}, but "
                f"{self.label(start)} to {self.label(end)} is needed. Change the time span, or "
                "check timezone and stamp."
            )
        if wrong := [text for instant, text in self.faults if start <= instant < end]:
            more = f" ({len(wrong) - 1} more such rows)" if wrong[1:] else ""
            raise InputError(wrong[0] + more)
        cuts = distinct(edges, self.edges[(self.edges > start) & (self.edges < end)])
        source = np.searchsorted(self.edges, cuts[:-1], side="right") - 1
        slot, lengths = np.searchsorted(edges, cuts[:-1], side="right") - 1, np.diff(cuts)
        pieces, note = self.values[source], None
        if (missing := np.isnan(pieces)).any():
            first, hours = int(missing.argmax()), lengths[missing].sum() / 3600
            if gaps == "error" or np.isnan(self.values).all():
                raise InputError(
                    f"{self.where(source[first])}: there is a gap from {self.label(cuts[first])} "
                    f"({hours:g} h missing in all). Set gaps to interpolate or zero."
                    + (" If it is the clock's change, set timezone." if hours <= 1 else "")
                    + " If it is written only on change, set hold." * bool(missing.mean() > 0.2)
                )
            pieces[missing] = self._filling(gaps, cuts, source)[missing]
            how = "with zero" if gaps == "zero" else "by interpolation"
            note = f"{hours:g} h of gaps were filled {how}, the first at {self.label(cuts[first])}"
        return np.bincount(slot, pieces * (lengths / np.diff(edges)[slot])), note

    def _filling(self, gaps: str, cuts: Array, source: Array) -> Array:
        if gaps == "zero":
            return np.zeros(len(source))
        known, middles = ~np.isnan(self.values), (self.edges[1:] + self.edges[:-1]) / 2
        line = np.interp((cuts[1:] + cuts[:-1]) / 2, middles[known], self.values[known])
        told = line if self.across_gaps is None else self.across_gaps[source]
        return np.where(np.isnan(told), line, told)


def _faults(frame: pd.DataFrame, files: list[str]) -> list[tuple[int, str]]:
    """The start of each record that has a fault, and that fault with its file and row."""
    wrong = frame[frame["fault"].notna()]
    return [(r.start, f"{files[r.file]}, row {r.row}: {r.fault}") for r in wrong.itertuples()]


def _one_each(frame: pd.DataFrame, files: list[str], notes: list[str]) -> tuple[pd.DataFrame, list]:
    """One row for each instant: exact repeats dropped, keys summed, and contradictions named."""
    faults = _faults(frame, files)
    frame = frame.assign(empty=frame["value"].isna()).sort_values(["start", "empty"], kind="stable")
    repeated = frame.duplicated(["start", "key"])
    if (exact := frame.duplicated(["start", "key", "value"]) | (repeated & frame["empty"])).any():
        notes.append(f"{exact.sum()} repeated rows that add nothing were dropped")
    text = (
        "its time is repeated with another value. If it is the clock's change, set timezone. "
        "Otherwise choose rows with where, or remove one."
    )
    faults += _faults(frame[repeated & ~exact].assign(fault=text), files)
    frame = frame[~repeated]
    if not frame["start"].duplicated().any():
        return frame, faults

    frame = frame.assign(count=~frame["key"].str.endswith("\nskipped") & ~frame["empty"])
    rules = {"step": "first", "value": "sum", "file": "first", "row": "first", "count": "sum"}
    summed = frame.groupby("start", as_index=False).agg(rules)
    # Registers may take turns, but an instant with fewer values than usual lacks one.
    complete = summed["count"] >= (usual(summed["count"].to_numpy()) or 1)
    return summed.assign(value=summed["value"].where(complete)), faults


def join(
    frame: pd.DataFrame, files: list[str], zone: tzinfo, per_interval: bool, notes: list[str]
) -> Intervals:
    """Intervals from records. With `per_interval` the values are energies, and become powers."""
    frame, faults = _one_each(frame, files, notes)
    inside = (frame["start"] < (frame["start"] + frame["step"]).shift()) & frame["value"].isna()
    if inside.any():
        notes.append(f"{inside.sum()} empty rows between the regular times were dropped")
    frame = frame[~inside]
    starts, steps = frame["start"].to_numpy(), frame["step"].to_numpy()
    values = frame["value"].to_numpy() * (3600 / steps if per_interval else 1)
    places = frame[["file", "row"]].to_numpy()
    ends = np.minimum(starts + steps, np.r_[starts[1:], np.iinfo(np.int64).max])
    for n in np.flatnonzero(ends < starts + steps):
        text = f"it comes {(ends[n] - starts[n]) / 60:g} min after the last, not {steps[n] / 60:g}"
        file, row = places[n + 1]
        faults.append((starts[n], f"{files[file]}, row {row}: {text}. {_STEP_ADVICE}"))
    edges = distinct(starts, ends)
    source = np.searchsorted(starts, edges[:-1], side="right") - 1
    values = np.where(edges[:-1] < ends[source], values[source], np.nan)
    return Intervals(edges, values, places[source], files, zone, sorted(faults))


def from_log(frame: pd.DataFrame, files: list[str], zone: tzinfo) -> Intervals:
    """Each value holds until the next of its key. The first counts from the start of its minute."""
    frame = frame.sort_values("start", kind="stable").drop_duplicates(["start", "key"], keep="last")
    edges = distinct(frame["start"].to_numpy())
    if len(edges) < 2:
        raise InputError(f"{files[0]}: a log needs at least two entries")
    total = np.zeros(len(edges) - 1)
    for _, own in frame.groupby("key"):
        latest = np.searchsorted(own["start"], edges[:-1], side="right") - 1
        total += np.where(latest < 0, np.nan, own["value"].to_numpy()[latest])
    places = frame.drop_duplicates("start")[["file", "row"]].to_numpy()[:-1]
    edges[0] -= edges[0] % 60
    return Intervals(edges, total, places, files, zone, _faults(frame, files), held=True)


def from_running_total(
    frame: pd.DataFrame, files: list[str], zone: tzinfo, gaps: str, held: bool, notes: list[str]
) -> Intervals:
    frame, faults = _one_each(frame, files, notes)
    frame = frame[frame["value"].notna()]
    if len(frame) < 2:
        raise InputError(f"{files[0]}: a cumulative series needs at least two readings")
    edges, places = frame["start"].to_numpy(), frame[["file", "row"]].to_numpy()[1:]
    lengths = np.diff(edges)
    power = np.diff(frame["value"].to_numpy()) * 3600 / lengths
    for n in np.flatnonzero(power < 0) if gaps == "error" else []:
        text = "the running total falls. If the meter was reset, set gaps to interpolate or zero."
        faults.append((edges[n], f"{files[places[n, 0]]}, row {places[n, 1]}: {text}"))
    power[power < 0] = np.nan
    # The hour that the clock repeats may lack its readings without losing any energy.
    times = pd.to_datetime(edges, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    by_clock = np.diff(times.as_unit("s").asi8)  # type: ignore[attr-defined]
    regular = np.minimum(lengths, by_clock) <= 1.5 * frame["step"].to_numpy()[1:]
    known = np.where(regular | held, power, np.nan)
    return Intervals(edges, known, places, files, zone, faults, power, held)


def slot_edges(run: Horizon) -> Array:
    return round(run.start.timestamp()) + np.arange(run.slots + 1) * round(run.hours * 3600)


def from_pandas(series: pd.Series, run: Horizon) -> Array:
    """A series of kW or prices whose index holds the starts of its intervals."""
    index, zone = pd.DatetimeIndex(series.index), run.start.tzinfo
    try:
        index = index if index.tz else index.tz_localize(zone, ambiguous="infer")
    except Exception as error:  # pandas 2 and 3 raise different kinds.
        raise ValueError(f"its index does not fit {zone} ({error}). Give it a time zone.") from None
    if index.has_duplicates or index.hasnans:
        raise ValueError("its index repeats a time, or lacks one")
    order = index.argsort()
    starts = index.as_unit("s").asi8[order]  # type: ignore[attr-defined]
    step = usual(np.diff(starts)) or round(run.hours * 3600)
    values = series.to_numpy(dtype=float)[order]
    columns = {"start": starts, "step": durations(starts, step), "value": values, "row": order + 1}
    frame = pd.DataFrame(columns).assign(key="", file=0, fault=None)
    try:
        intervals = join(frame, ["the pandas series"], zone, False, [])  # type: ignore[arg-type]
        return numbers(intervals.resample(slot_edges(run), "error")[0])
    except InputError as error:
        raise ValueError(str(error).split(" Set gaps")[0]) from None
