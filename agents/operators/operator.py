"""Gates, and the agents that run them."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import mesa

from agents.community import Community
from agents.members.member import Member
from markets.basics.accounts import MANAGER
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.kit.data.clearing import Clearing
from markets.kit.data.offer import Offer
from markets.kit.market import Market


@dataclass(eq=False)
class Gate:
    """A time in which members may send their word about some slots."""

    name: str
    day: int
    horizon: Horizon
    market: Market
    closes: float
    is_open: bool = False
    inbox: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.title = f"{self.name} for {self.horizon.start:%Y-%m-%d}"


class Operator(mesa.Agent):
    """Opens and closes gates, and takes what arrives in between."""

    model: Community
    name: str

    def __init__(self, model: Community) -> None:
        super().__init__(model)
        self.clearing: Clearing | None = None
        """The latest day-ahead clearing. From that gate until midnight, it is tomorrow's."""
        self.income = 0.0
        """Its fees or its congestion rent on the last settled day."""

    @property
    def prices(self) -> dict[str, Array]:
        """That clearing's price in each slot, by node."""
        return self.clearing.prices if self.clearing else {}

    def open(self, gate: Gate) -> None:
        gate.is_open = True
        self.model.note(self.name, "gate_opened", gate.title)

    def receive(self, gate: Gate, sender: str, message: Any, event: str = "offer") -> None:
        if gate.is_open:
            gate.inbox[sender] = message
            self.model.note(sender, f"{event}_sent", gate.title)
        else:
            self.model.note(sender, f"{event}_refused", f"{gate.title} had closed")

    def close(self, gate: Gate) -> None:
        gate.is_open = False
        self.model.note(self.name, "gate_closed", f"{gate.title}, {len(gate.inbox)} taking part")


class CommunityManager(Operator):
    """The community's own operator."""

    name = MANAGER

    def clear(self, gate: Gate) -> Clearing:
        return gate.market.plan([gate.inbox[name] for name in sorted(gate.inbox)], gate.horizon)


class Procedure:
    """What passes between members and operator at a gate. Here: whole offers, cleared at once."""

    def __init__(self, model: Community) -> None:
        self.model = model
        self.operator: Any = self.appoint()

    def appoint(self) -> Operator:
        return CommunityManager(self.model)

    def send(self, gate: Gate, member: Member, offer: Offer) -> None:
        self.operator.receive(gate, member.name, offer)

    def hold(self, gate: Gate) -> Generator[float, None, Clearing | None]:
        """Yield the seconds to wait, close the gate, and return its clearing if anyone came."""
        yield gate.closes - self.model.now
        self.operator.close(gate)
        return self.operator.clear(gate) if gate.inbox else None
