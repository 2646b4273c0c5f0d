"""The roles of members, and the right agent for each member, car and market."""

from collections.abc import Sequence
from math import inf

from agents.community import Community
from agents.forecasting.forecasts import Forecast
from agents.members.car import Car
from agents.members.description import Description
from agents.members.member import Member
from agents.operators.bidding import Bidding, Microgrid
from agents.operators.negotiation import Negotiation
from agents.operators.operator import Procedure
from markets.devices import EV
from markets.kit import market

_PROCEDURES: dict[market.Procedure, type[Procedure]] = {
    market.Procedure.OFFERS: Procedure,
    market.Procedure.NEGOTIATION: Negotiation,
    market.Procedure.BIDS: Bidding,
}


class Consumer(Member):
    """A member that only consumes."""


class Producer(Member):
    """A member that only produces."""


class Prosumer(Member):
    """A member that can do both."""


class CHPUnit(Producer):
    """A producer that runs CHPs."""


def _role(description: Description, model: Community) -> type[Member]:
    if description.name in model.market.bidders:
        return Microgrid
    devices = [device for device in description.devices if device.owned_from < inf]
    if any(device.makes_heat for device in devices):
        return CHPUnit
    roles = {device.role for device in devices}
    if roles <= {"consumes"}:
        return Consumer
    return Producer if roles == {"produces"} else Prosumer


def make_agents(
    model: Community, descriptions: Sequence[Description], forecast: Forecast
) -> tuple[list[Member], list[Car], Procedure]:
    """Members in the order of their names, their cars, and the market's procedure."""
    ordered = sorted(descriptions, key=lambda description: description.name)
    members = [_role(each, model)(model, each, forecast) for each in ordered]
    cars = [
        Car(model, member, number)
        for member in members
        for number, device in enumerate(member.assets.devices)
        if isinstance(device, EV)
    ]
    return members, cars, _PROCEDURES[model.market.procedure](model)
