"""The DSO's gate, at which members ask for room on the feeder."""

from agents.gates.gate import Gate, Host
from markets.network.envelopes import Envelopes


class EnvelopeGate(Gate):
    """It is held just before a market's gate, and takes no time."""

    def __init__(self, dso: Host, before: Gate, capacity: Envelopes) -> None:
        super().__init__(dso, "envelopes", before.session)
        self._before, self._capacity = before, capacity

    def decide(self) -> None:
        envelopes = self._capacity.divide(list(self.inbox.values()))
        self.session.envelopes = dict(zip(self.inbox, envelopes, strict=True))
        self.note("envelopes_published", self._before.title)
