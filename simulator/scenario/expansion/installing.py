"""Gives members the devices that events or adoption bring, each owned from its day on."""

from collections.abc import Iterator, Sequence
from math import inf

from agents.behaviour.peer_effects import Adopting
from agents.members.description import Description
from markets.basics.horizon import Horizon
from markets.devices import Device
from simulator.basics.timing import in_zone
from simulator.scenario.capital import price_of
from simulator.scenario.expansion.population import Entry
from simulator.scenario.schema.events import Event, Install


def installations(entry: Entry, events: Sequence[Event], run: Horizon) -> Iterator[tuple]:
    """For each event that gives this member a device: its number, the device and its first slot."""
    names = None, str(entry.data.get("name")), entry.population
    for number, event in enumerate(events):
        if isinstance(event, Install) and event.at and event.member in names:
            date = in_zone(event.at, run.start.tzinfo).date()
            day = min(max((date - run.start.date()).days, 0), len(run.days) - 1)
            yield number, event.device, run.days[day].start


def named_apart(device: Device, taken: Sequence[str]) -> Device:
    """With a name of its own, so that it changes none of the other devices'."""
    numbered = (f"{device.kind}-{number}" for number in range(2, len(taken) + 3))
    free = next(name for name in (device.kind, *numbered) if name not in taken)
    return device.replace(name=device.name or free)


def with_prospects(member: Description, entry: Entry) -> Description:
    """The member with each device that it may adopt, which it does not own as yet."""
    for number, behaviour in enumerate(member.behaviour):
        if isinstance(behaviour, Adopting):
            device = named_apart(behaviour.device, member.device_names).replace(owned_from=inf)
            place, devices = len(member.devices), (*member.devices, device)
            entry.adoptable[place] = number
            member = member.replace(devices=devices, prospects=(*member.prospects, (number, place)))
    return member


def with_prices(member: Description, run: Horizon) -> Description:
    """Each adopting behaviour gets its device as named and rated, its price, and the tariff."""
    behaviours = list(member.behaviour)
    for by, number in member.prospects:
        device = member.devices[number]
        terms = {"device": device, "price": price_of(device, run), "rates": member.rates}
        behaviours[by] = behaviours[by].replace(**terms)
    return member.replace(behaviour=tuple(behaviours))


def having_adopted(member: Description) -> Description:
    devices = [d.replace(owned_from=0) if d.owned_from == inf else d for d in member.devices]
    return member.replace(devices=tuple(devices))
