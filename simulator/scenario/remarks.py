"""What is valid in a scenario, but may not do what its author expects."""

from collections.abc import Iterable, Iterator

from agents.description import Description
from markets.horizon import Horizon
from markets.market import Market
from simulator.scenario.settings import Settings

_OPTIONAL_KEYS = {"bus", "connection_kvar", "neighbourhood", "preferences", "weights"}


def remarks(
    members: Iterable[Description], market: Market, settings: Settings, run: Horizon
) -> Iterator[str]:
    given = {key for member in members for key in member.model_fields_set}
    if unused := sorted(given & _OPTIONAL_KEYS - set(market.member_keys)):
        yield f"The {market.kind} market does not use members' {', '.join(unused)}."
    minutes = round(60 * run.hours)
    partial = run.clock[0] or run.clock[-1] + minutes < 1440
    if partial and (len(run.days) > 1 or settings.time.days):
        yield (
            f"The run covers part of a day: {run.label(0)} to {run.label(run.slots)}. Daily "
            "energies, final charges and the peak charge apply to that part in full."
        )
    for event in settings.events:
        lasts = 60 * getattr(event, "hours", 0)
        if lasts and (round(lasts, 3) % minutes or (event.at and event.at.minute % minutes)):
            yield f"Each {event.kind} takes the whole of every {minutes} min slot that it touches."
