"""The tables and the headline figures of adoption and membership."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from markets.basics.horizon import Horizon
from markets.kit.data.clearing import as_table
from markets.kit.data.offer import Offer
from simulator.results.columns import Pending

SOCIETY_FIGURES = {
    "installations": "How many devices members got during the run",
    "members_inside": "How many belong to the community on the last day",
}


class Lesson(NamedTuple):
    """What one of a member's behaviours noted."""

    member: str
    behaviour: str
    item: str
    value: float


class Installed(NamedTuple):
    member: str
    device: str
    type: str


class SocialDay(NamedTuple):
    """A day's membership, installations and contacts."""

    belonging: Sequence[bool]
    installed: Sequence[Installed]
    owners: dict[str, int]
    """For each type of device that may be installed, how many members have one."""
    links: Sequence[tuple[str, str]]


def owners_by_type(members: Sequence[Offer], kinds: Sequence[str], day: Horizon) -> dict[str, int]:
    owned = [{d.kind for d in member.devices if d.owned_from <= day.first} for member in members]
    return {kind: sum(kind in own for own in owned) for kind in kinds}


def record_day(pending: Pending, day: SocialDay, horizon: Horizon) -> None:
    date = horizon.start.date()
    counts = {
        "members": len(day.belonging),
        "inside": sum(day.belonging),
        "installations": len(day.installed),
    } | {f"{kind}_owners": count for kind, count in day.owners.items()}
    pending.add("society", {key: np.array([count]) for key, count in counts.items()}, date)
    pending.add("installations", as_table(Installed._fields, day.installed), date)
    if not horizon.first:
        pending.add("contacts", as_table(("member", "contact"), day.links))
        pending.blanks["installations"] = pending.blank(["day", *Installed._fields], {})


def society_figures(days: pd.DataFrame) -> dict[str, float]:
    """From the table `society`."""
    return {
        "installations": float(days["installations"].sum()),
        "members_inside": float(days["inside"].iloc[-1]),
    }
