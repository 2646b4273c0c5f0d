"""How much memory a day's trades take, judged from a sample of members before any is listed."""

from collections.abc import Callable, Sequence

import numpy as np

from markets.kit import Horizon, Offer

_BYTES_FOR_A_PAIR = 60
_BYTES_FOR_A_POSSIBLE_TRADE = 80
_BYTES_FOR_A_VARIABLE = 1500
"""For a trade that reaches the solver. Days of 150 and 350 peers took over 1,800 for each."""
_SAMPLED_MEMBERS = 150
_SAMPLED_DAYS = 6

CountTrades = Callable[[Sequence[Offer], Horizon], tuple[int, int]]
"""How many trades between all pairs are possible on a day, and how many of them worthwhile."""


def _pairs(members: int, partners: int | None) -> int:
    """At the least."""
    return members * min(members - 1, partners or members)


def most_bytes(members: int, partners: int | None, run: Horizon) -> float:
    """If every pair could trade in every slot."""
    slots = max(day.stop - day.start for day in run.days)
    each = _BYTES_FOR_A_PAIR + slots * (_BYTES_FOR_A_POSSIBLE_TRADE + _BYTES_FOR_A_VARIABLE)
    return _pairs(members, partners) * each


def likely_bytes(
    offers: Sequence[Offer], partners: int | None, run: Horizon, count: CountTrades
) -> float:
    """On the largest of some days that are spread over the run."""
    rows = np.unique(np.linspace(0, len(offers) - 1, _SAMPLED_MEMBERS, dtype=int))
    largest = 0
    for number in np.unique(np.linspace(0, len(run.days) - 1, _SAMPLED_DAYS, dtype=int)):
        day = run.day(int(number))
        possible, worthwhile = count([offers[row].as_owned(day).on(day) for row in rows], day)
        sampled = possible * _BYTES_FOR_A_POSSIBLE_TRADE + worthwhile * _BYTES_FOR_A_VARIABLE
        largest = max(largest, sampled)
    return _pairs(len(offers), partners) * (_BYTES_FOR_A_PAIR + largest / _pairs(len(rows), None))
