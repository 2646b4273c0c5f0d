"""What is valid in a scenario, but may not do what its author expects."""

from collections.abc import Iterator, Sequence

from agents.members.description import Description
from markets.basics.horizon import Horizon
from markets.kit.data import lost_load
from markets.kit.market import Market
from simulator.scenario.capital import storage_kwh
from simulator.scenario.schema.settings import Settings

RESET_AT_MIDNIGHT = (
    "Each day is planned by itself, so stores are reset to final_kwh at midnight. Set "
    "time.look_ahead, such as 24h, to let them carry energy from one day to the next."
)


def remarks(
    members: Sequence[Description], market: Market, settings: Settings, run: Horizon
) -> Iterator[str]:
    given = {key for member in members for key in member.model_fields_set}
    given.discard(str(settings.social.member_key))
    if network := settings.network:
        given.discard("bus")
        yield from network.feeder.grid.notes
        if network.control == "none" and network.split != "even":
            yield "The network's split has no effect without control: envelopes."
    if market.grid:
        yield from market.grid.notes
    yield from market.caveats(run)
    if unused := sorted(given - Description.model_fields.keys() - set(market.member_keys)):
        yield f"The {market.kind} market does not use members' {', '.join(unused)}."
    devices = [device for member in members for device in member.devices]
    yield from (note for device in devices for note in device.modelling_notes())
    stores = any(d.role == "stores" or storage_kwh(d) for d in devices)
    if stores and len(run.days) > 1 and not run.look_ahead:
        yield RESET_AT_MIDNIGHT
    bought = [(device, device.investment) for device in devices if device.investment]
    if kinds := {
        d.kind for d, terms in bought if terms.per_kw and terms.kw is None and hasattr(d, "power")
    }:
        yield (
            f"The investment per kW in {' and '.join(sorted(kinds))} counts the highest power in "
            "the run. Set investment.kw to the rated power."
        )
    minutes = round(60 * run.hours)
    if run.day(0).share < 1 or run.day(len(run.days) - 1).share < 1:
        yield (
            f"The run covers part of a day: {run.label(0)} to {run.label(run.slots)}. That part "
            "bears its share of daily energies and of the peak charge, and ends at final charges."
        )
    value = settings.imbalance.lost_load_value
    chosen = "lost_load_value" in settings.imbalance.model_fields_set
    disturbed = any(event.kind != "install" for event in settings.events)
    if disturbed and not chosen and value != lost_load.USUAL_VALUE:
        yield (
            f"Lost load is valued at {value:g} {settings.currency} per kWh, ten times the dearest "
            "supply. Set imbalance.lost_load_value to choose."
        )
    for event in settings.events:
        lasts = 60 * getattr(event, "hours", 0)
        if lasts and (round(lasts, 3) % minutes or (event.at and event.at.minute % minutes)):
            yield f"Each {event.kind} takes the whole of every {minutes} min slot that it touches."
