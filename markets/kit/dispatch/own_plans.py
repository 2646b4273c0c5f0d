"""Members' own plans, kept by the content of their problems so that each is solved once."""

from collections import defaultdict
from typing import NamedTuple

from markets.devices import Schedule
from markets.solvers import Effort

_KEPT_FOR_EACH = 4


class OwnPlan(NamedTuple):
    """The best schedules of an offer with the grid alone."""

    schedules: list[Schedule]
    effort: Effort


class OwnPlans:
    """Each member's latest plans."""

    def __init__(self) -> None:
        self._latest: dict[str, dict[bytes, OwnPlan]] = defaultdict(dict)

    def find(self, member: str, problem: bytes) -> OwnPlan | None:
        return self._latest[member].get(problem)

    def add(self, member: str, problem: bytes, plan: OwnPlan) -> None:
        latest = self._latest[member]
        latest[problem] = plan
        if len(latest) > _KEPT_FOR_EACH:
            del latest[next(iter(latest))]
