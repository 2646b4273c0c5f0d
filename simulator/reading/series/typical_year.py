"""A year of values that stands for any year."""

from collections.abc import Iterable
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from simulator.reading.parsing.stamps import DAY


def in_years(
    frame: pd.DataFrame, zone: tzinfo, years: Iterable[int], notes: list[str]
) -> pd.DataFrame:
    """Records moved to the same dates of each year. `zone` has no summer time."""
    offset = datetime(2024, 1, 1, tzinfo=zone).utcoffset()
    east = round(offset.total_seconds()) if offset else 0
    days, seconds = np.divmod(frame["start"].to_numpy() + east, DAY)
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    month, day = np.asarray(dates.month), np.asarray(dates.day)
    leap_day, eve = ((month == 2) & (day == number) for number in (29, 28))
    parts = []
    for year in years:
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        starts = (months.astype("datetime64[D]").astype(np.int64) + day - 1) * DAY + seconds - east
        moved, leaps = frame.assign(start=starts), pd.Timestamp(year, 1, 1).is_leap_year
        parts.append(moved if leaps else moved[~leap_day])
        if leaps and eve.any() and not leap_day.any():
            parts.append(frame.assign(start=starts + DAY)[eve])
            notes.append("a typical year has no 29 February, so the day before stands for it")
    return pd.concat(parts, ignore_index=True)
