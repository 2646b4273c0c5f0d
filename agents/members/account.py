"""What a member has paid and gained."""

_FIGURES = "cost", "standalone_cost", "gain", "total_cost", "total_gain", "_yesterdays_kw"


class Account:
    """A member's side of the bills. Amounts are in the scenario's currency."""

    cost = 0.0
    """What it paid on the last settled day."""
    standalone_cost = 0.0
    """What its twin paid."""
    gain = 0.0
    """The difference."""
    total_cost = 0.0
    """Its cost over all settled days."""
    total_gain = 0.0
    """Its gain over all settled days."""
    _yesterdays_kw = 0.0

    def take_bill(self, cost: float, standalone_cost: float, gain: float, last_kw: float) -> None:
        self.cost, self.standalone_cost, self.gain = cost, standalone_cost, gain
        self.total_cost += cost
        self.total_gain += gain
        self._yesterdays_kw = last_kw

    def _figures(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in _FIGURES}
