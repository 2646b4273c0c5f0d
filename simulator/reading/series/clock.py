"""From a file's local times to instants, through both changes of the clock."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from markets.basics.series import Array


@dataclass
class Placed:
    """Instants in seconds since 1970 UTC, and the values that a change of the clock concerns."""

    instants: Array
    skipped: Array
    """In an hour that never was. Their instants lie in the hour after it."""
    lone: Array
    """In the repeated hour, but written once. Their instants are the first of the two."""
    later: Array
    """The second of the two instants, for values in the repeated hour."""

    @property
    def oddities(self) -> int:
        return int(self.skipped.sum() + self.lone.sum())


def _in_zone(local: Array, zone: tzinfo, summer: bool) -> Array:
    index = pd.DatetimeIndex(local.astype("datetime64[s]"))
    placed = index.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
    return np.where(placed.isna(), np.nan, placed.as_unit("s").asi8)  # type: ignore[attr-defined]


def place(local: Array, offsets: Array, keys: Array, zone: tzinfo) -> Placed:
    """Of two values with one key and one time in the repeated hour, the first comes first."""
    marked, nothing = ~np.isnan(offsets), np.zeros(len(local), dtype=bool)
    if marked.all():
        instants = local - offsets.astype(np.int64)
        return Placed(instants, nothing, nothing, instants)
    one, other = _in_zone(local, zone, True), _in_zone(local, zone, False)
    earlier, later = np.minimum(one, other), np.maximum(one, other)
    skipped = np.isnan(earlier) & ~marked
    if skipped.any():
        earlier[skipped] = later[skipped] = _in_zone(local[skipped] - 7200, zone, True) + 7200
    instants, lone = earlier.copy(), nothing
    if (twice := np.flatnonzero(later > earlier)).size:
        groups = pd.Series(twice).groupby([keys[twice], local[twice]])
        turn, size = groups.cumcount().to_numpy(), groups.transform("size").to_numpy()
        second = twice[(turn >= size / 2) & (size > 1)]
        instants[second] = later[second]
        lone[twice[size == 1]] = True
    instants = np.where(marked, local - offsets, instants).astype(np.int64)
    return Placed(instants, skipped, lone & ~marked, np.nan_to_num(later).astype(np.int64))
