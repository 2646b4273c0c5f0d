"""The drafted scenario as YAML, with a comment on each guess."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from experiments.drafting.meters import Community, Meter
from experiments.drafting.survey import Found
from markets.basics.horizon import instant
from markets.basics.series import Array
from simulator import InputError
from simulator.reading.tables.timeaxis import usual
from simulator.results.recorder import zone_name

_STEPS = 300, 360, 600, 720, 900, 1200, 1800, 3600
_BUY, _SELL = 0.30, 0.08
_NOISE = 0.02
"""Negative values with less than this share of the energy are no flow the other way."""
_MOST_GUESSES = 12


def _yaml(value: Any) -> str:
    if isinstance(value, tzinfo):
        value = zone_name(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w./-]*", value)
    if plain and value.lower() not in ("true", "false", "null"):
        return value
    return json.dumps(value, ensure_ascii=False)


def _comment(text: str) -> str:
    return "# " + " ".join(text.split())


def _known_span(registers: Sequence[Found]) -> tuple[int, int]:
    spans = []
    for found in (each.reading.intervals for each in registers):
        known = np.flatnonzero(~np.isnan(found.values))
        spans.append((int(found.edges[known[0]]), int(found.edges[known[-1] + 1])))
    return min(start for start, _ in spans), max(end for _, end in spans)


class Draft:
    def __init__(
        self, name: str, zone: tzinfo, zone_guess: str | None, community: Community
    ) -> None:
        self._zone, self._community = zone, community
        self._guessed = Counter[str]()
        meters = [meter for own in community.members.values() for meter in own]
        used = [*(meter.registers for meter in meters), *([p] for p in community.prices.values())]
        self._step = self._common_step(meters)
        self._start, self._end = self._common_span(used)
        lines = [
            "# Drafted from meter files. Check each line that says GUESS.",
            *(_comment(f"Left out: {why}") for why in community.left_out),
            f"name: {_yaml(name)}",
            "currency: EUR    # Only a label.",
            *self._time(zone_guess),
            *self._tariff(),
            "market: {type: marginal}    # To try others: wattfair compare",
            *self._members(),
        ]
        self.text = "\n".join(lines) + "\n"

    @property
    def guesses(self) -> list[str]:
        """Each kind once."""
        told = [text + f" ({n} times)" * (n > 1) for text, n in self._guessed.items()]
        return (told + [f"left out: {why}" for why in self._community.left_out])[:_MOST_GUESSES]

    def _line(self, indent: int, key: str, value: Any, guess: str | None = None) -> str:
        line = f"{key}: {_yaml(value)}"
        if guess:
            self._guessed[f"{line}, since {guess}."] += 1
        return " " * indent + line + (f"    {_comment(f'GUESS: {guess}')}" if guess else "")

    @staticmethod
    def _common_step(meters: Sequence[Meter]) -> int:
        found = [meter.registers[0].reading.intervals for meter in meters]
        finest = min(900 if each.held else usual(np.diff(each.edges)) or 3600 for each in found)
        return finest if finest in _STEPS else 900 if finest < 900 else 3600

    def _common_span(self, used: Sequence[Sequence[Found]]) -> tuple[int, int]:
        dated = [own for own in used if not own[0].reading.settled.get("typical_year")] or used
        spans = {_known_span(own): own[0] for own in dated}
        latest, earliest = max(spans), min(spans, key=lambda span: span[1])
        start, end = latest[0], earliest[1]
        offset = self._local(start).utcoffset() or timedelta()
        start += -(start + round(offset.total_seconds())) % self._step
        if end - start < self._step:
            raise InputError(
                f"the files have no time in common: {spans[earliest].options['file']} ends at "
                f"{self._local(end):%Y-%m-%d %H:%M}, and {spans[latest].options['file']} starts at "
                f"{self._local(start):%Y-%m-%d %H:%M}. Leave one of them out."
            )
        return start, start + (end - start) // self._step * self._step

    def _local(self, moment: float) -> datetime:
        return datetime.fromtimestamp(moment, self._zone)

    def _time(self, zone_guess: str | None) -> Iterator[str]:
        first, last = self._local(self._start), self._local(self._end)
        past_midnight = self._start > instant(first.date(), 0, self._zone)
        first_day = first.date() + timedelta(days=past_midnight)
        yield f"time:    # All series cover {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}."
        if (days := (last.date() - first_day).days) > 0:
            yield f"  start: {first_day}"
            yield f"  days: {days}"
        else:
            yield self._line(2, "start", f"{first:%Y-%m-%d %H:%M}")
            yield f"  slots: {(self._end - self._start) // self._step}"
        yield f"  step: {self._step // 60}min"
        yield self._line(2, "timezone", self._zone, zone_guess)

    def _tariff(self) -> Iterator[str]:
        prices = self._community.prices
        yield "tariff:    # Per kWh."
        for side, invented in (("buy", _BUY), ("sell", 0.0 if prices else _SELL)):
            if side in prices:
                yield f"  {side}:    # Add scale and offset for taxes and charges."
                yield from self._series([prices[side]], 4, {})
            else:
                yield self._line(2, side, invented, "no file gives that price, so it is invented")

    def _members(self) -> Iterator[str]:
        yield "members:    # Whether a series is a load or panels was read from its name."
        for name, meters in self._community.members.items():
            yield f"  - name: {_yaml(name)}"
            yield "    devices:"
            for meter in meters:
                for kind, adjustments in _devices(meter):
                    yield f"      - type: {kind}"
                    yield "        power:"
                    yield from self._series(meter.registers, 10, adjustments)

    def _series(
        self, registers: Sequence[Found], indent: int, adjustments: dict[str, tuple[Any, str]]
    ) -> Iterator[str]:
        first = registers[0]
        settled = {key: value for key, value in first.reading.settled.items() if value is not None}
        options, guesses = first.options | settled | first.options, dict(first.guesses)
        if "where" in options:
            wheres = [each.options["where"] for each in registers]
            texts = {k: list(dict.fromkeys(where[k] for where in wheres)) for k in options["where"]}
            options["where"] = {k: many if len(many) > 1 else many[0] for k, many in texts.items()}
        if hours := self._missing_hours(registers):
            options["gaps"], guesses["gaps"] = "interpolate", f"{hours:g} h are missing"
        for key, (value, why) in adjustments.items():
            options[key], guesses[key] = value, why
        for key, value in options.items():
            yield self._line(indent, key, value, guesses.get(key))

    def _missing_hours(self, registers: Sequence[Found]) -> float:
        edges = np.unique(np.concatenate([each.reading.intervals.edges for each in registers]))
        missing = np.ones(len(edges) - 1, dtype=bool)
        for found in (each.reading.intervals for each in registers):
            padded = np.r_[np.nan, found.values, np.nan]
            missing &= np.isnan(padded[np.searchsorted(found.edges, edges[:-1], side="right")])
        lengths = np.diff(np.clip(edges, self._start, self._end))
        return float(lengths[missing].sum()) / 3600


def _devices(meter: Meter) -> list[tuple[str, dict[str, tuple[Any, str]]]]:
    """A meter that runs both ways becomes a load and panels."""
    values: Array = np.concatenate([each.reading.intervals.values for each in meter.registers])
    forward, backward = np.nansum(np.maximum(values, 0)), np.nansum(np.maximum(-values, 0))
    if not backward:
        return [(meter.kind, {})]
    if backward < _NOISE * forward:
        return [(meter.kind, {"clip": ([0, None], "its few negative values seem to be noise")})]
    if forward < _NOISE * backward:
        why = "it counts the other way round"
        return [(meter.kind, {"scale": (-1, why), "clip": ([0, None], why)})]
    why, other = "negative values seem to flow the other way", {"load": "pv", "pv": "load"}
    clip: dict[str, tuple[Any, str]] = {"clip": ([0, None], why)}
    return [(meter.kind, clip), (other[meter.kind], {"scale": (-1, why)} | clip)]
