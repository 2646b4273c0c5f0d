"""Members' own plans, kept by the content of their problems so that each is solved once."""

from collections import defaultdict
from typing import NamedTuple, Self

from markets.devices import Schedule
from markets.solvers import Effort

_KEPT_FOR_EACH = 4


class OwnPlan(NamedTuple):
    """The best schedules of an offer with the grid alone."""

    schedules: list[Schedule]
    effort: Effort


class Archive(dict[bytes, OwnPlan]):
    """Plans that outlive their run, for other runs with the same baseline."""

    room = 30_000
    """How many it takes: a year of some 80 flexible members, in about 150 MB."""

    def seal(self) -> Self:
        """Take no more, so that what later runs find does not depend on their order."""
        self.room = 0
        return self


class OwnPlans:
    """Each member's latest plans, and those of an archive."""

    def __init__(self, archive: Archive | None = None) -> None:
        self._latest: dict[str, dict[bytes, OwnPlan]] = defaultdict(dict)
        self._archive = Archive().seal() if archive is None else archive

    def find(self, member: str, problem: bytes) -> OwnPlan | None:
        return self._latest[member].get(problem) or self._archive.get(problem)

    def add(self, member: str, problem: bytes, plan: OwnPlan) -> None:
        latest = self._latest[member]
        latest[problem] = plan
        if len(latest) > _KEPT_FOR_EACH:
            del latest[next(iter(latest))]
        if len(self._archive) < self._archive.room:
            self._archive[problem] = plan
