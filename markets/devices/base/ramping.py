"""How far a generator's output may move from one slot to the next."""

from typing import NamedTuple

import numpy as np

from markets.basics.series import Array


class Ramps(NamedTuple):
    """The largest steps into each slot, and the output that keeps later slots within reach."""

    up: Array
    down: Array
    lowest: Array
    highest: Array
    starting: Array
    """The largest step into each slot from rest."""
    stopping: Array
    """The largest step to rest."""


def corridor(
    least: Array, most: Array, min_kw: Array, step: float, committable: bool
) -> tuple[Array, Array]:
    """The least and the most output from which all later limits can be kept at this step.

    A generator may stop from `min_kw`, and start at it, where the limits make it rest.
    """
    floor, ceiling = least.astype(float), most.astype(float)
    for t in range(len(most) - 2, -1, -1):
        stopping = min_kw[t] if committable or most[t + 1] <= 0 else 0.0
        cannot_run_on = ceiling[t + 1] < min_kw[t + 1]
        following = 0.0 if cannot_run_on else ceiling[t + 1]
        ceiling[t] = min(ceiling[t], max(following + step, stopping))
        starting = (committable or most[t] <= 0) and floor[t + 1] <= min_kw[t + 1]
        floor[t] = max(floor[t], 0.0 if starting else floor[t + 1] - step)
    return floor, ceiling


def ramps(
    limits: tuple[Array, Array],
    preferred: tuple[Array, Array],
    step: float,
    previous_kw: float | None,
    switching_kw: Array,
    broken: Array,
) -> Ramps:
    """Steps of `step`, but longer where no other way leads into the `limits`.

    That is at an outage, at a start from rest, and after a disturbance. The `preferred` corridor
    holds wherever it can be reached. A committable generator starts and stops at `switching_kw`.
    """
    lowest, highest = limits
    floor, ceiling = (np.clip(side, lowest, highest) for side in preferred)
    up, down = np.full((2, len(lowest)), step)
    low = high = previous_kw or 0.0
    if previous_kw is None:
        up[0] = max(highest[0], step)
    for t in range(len(lowest)):
        up[t] = max(up[t], lowest[t] - high)
        down[t] = max(step, high if broken[t] else low - highest[t])
        low = 0.0 if low <= switching_kw[max(t - 1, 0)] else low - down[t]
        high = max(high + up[t], switching_kw[t])
        ceiling[t] = max(ceiling[t], min(low, highest[t]))
        floor[t] = min(floor[t], high, ceiling[t])
        low, high = max(low, floor[t]), min(high, ceiling[t])
    before = np.r_[switching_kw[0], switching_kw[:-1]]
    return Ramps(up, down, floor, ceiling, np.maximum(up, switching_kw), np.maximum(down, before))
