"""Sorts series into members, their devices, and prices."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from experiments.drafting.roles import is_selling_price, owner_of
from experiments.drafting.survey import Found
from markets.basics.accounts import ACCOUNTS
from simulator import InputError


class Meter(NamedTuple):
    """A device's series. Several are registers of one column, which take turns."""

    kind: str
    registers: list[Found]


@dataclass
class Community:
    members: dict[str, list[Meter]] = field(default_factory=lambda: defaultdict(list))
    prices: dict[str, Found] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def _name(series: Found, several_files: bool) -> str:
    own = owner_of(series.labels)
    stem = owner_of([series.stem]) if several_files or not own else ""
    name = "-".join(filter(None, [stem, own])) or "meter"
    return f"meter-{name}"[:200] if name[0].isdigit() or name in ACCOUNTS else name[:200]


def _takes_turns(one: Found, other: Found) -> bool:
    """Whether both are rows of one column, which `where` can add up."""
    ours, theirs = (
        {k: v for k, v in each.options.items() if k != "where"} for each in (one, other)
    )
    wheres = [each.options.get("where", {}) for each in (one, other)]
    differing = [key for key in wheres[0] if wheres[0][key] != wheres[1].get(key)]
    return ours == theirs and wheres[0].keys() == wheres[1].keys() and len(differing) == 1


def _about(series: Found) -> str:
    return " ".join([series.options["file"], *(f'"{label}"' for label in series.labels)])


def arrange(found: Sequence[Found]) -> Community:
    community = Community()
    for series in found:
        community.left_out += [why for key, why in series.guesses.items() if "left out" in key]
    measured = [each for each in found if each.role in ("load", "pv")]
    several_files = len({each.options["file"] for each in measured}) > 1
    with_units = {each.options["file"] for each in measured if "unit" not in each.options}
    for series in found:
        side = "sell" if is_selling_price(series.labels) else "buy"
        lacks_unit = "unit" in series.guesses and series.role != "price"
        if np.isnan(series.reading.intervals.values).all():
            community.left_out.append(f"{_about(series)} is empty.")
        elif lacks_unit and series.options["file"] in with_units:
            community.left_out.append(f"{_about(series)} states no unit, as other columns do.")
        elif series.role in ("load", "pv"):
            own = community.members[_name(series, several_files)]
            for meter in own:
                if meter.kind == series.role and _takes_turns(meter.registers[0], series):
                    meter.registers.append(series)
                    break
            else:
                own.append(Meter(series.role, [series]))
        elif series.role == "price" and side not in community.prices:
            community.prices[side] = series
        else:
            what = "a further price" if series.role == "price" else "neither a load nor generation"
            community.left_out.append(f"{_about(series)} seems to be {what}.")
    if not community.members:
        files = ", ".join(dict.fromkeys(each.options["file"] for each in found))
        raise InputError(f"{files}: there is no meter in it, only prices or other series")
    if list(community.prices) == ["sell"]:  # A spot price alone is at least what a kWh costs.
        community.prices = {"buy": community.prices["sell"]}
    return community
