"""Life without the community: each member's twin, which trades with the grid alone."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from agents.community import Community
from agents.members.description import Description
from markets.basics.errors import ClearingError, OfferError
from markets.basics.horizon import Horizon
from markets.basics.schema import alike
from markets.kit.dispatch.own_plans import Archive, OwnPlans
from markets.kit.market import Market
from markets.kit.modelling.model import given_kw
from markets.kit.workspace import Workspace
from simulator.engine.timeline import Timeline
from simulator.scenario import Scenario


def _twin(member: Description, market: Market, run: Horizon) -> Description:
    """The same member, truthful. It may shed load only if it could not do without that."""
    twin = member.replace(behaviour=(), prospects=())
    if not twin.limited or alike(equipped := market.equip(twin), twin):
        return twin
    overloaded = np.any(given_kw(twin.on(run), run.hours) < -twin.limits.most_in)
    return twin.replace(devices=equipped.devices) if overloaded else twin


def _twins(scenario: Scenario) -> list[Description]:
    return [_twin(member, scenario.market, scenario.run) for member in scenario.members]


class Baseline(Timeline):
    """The twins' own timeline. They meet the same weather and events, and keep no log."""

    def __init__(self, scenario: Scenario, market: Market) -> None:
        seed = scenario.settings.seed
        model = Community(scenario.run, market.standalone(), seed, scenario.certain)
        model.keeps_log = False
        super().__init__(model, scenario, _twins(scenario))

    def change(self, scenario: Scenario, market: Market) -> None:
        self.take_on(scenario, market.standalone(), _twins(scenario))

    def share_work_with(self, real: Timeline) -> None:
        """Twins go first, and members take over their forecasts where those are the same."""
        for member, twin in zip(real.members, self.members, strict=True):
            member.pair_with(twin)
        if real.dso and real.settings.network:
            real.dso.watch(real.settings.network, real.members, self.dso)


def market_of(scenario: Scenario) -> Market:
    """The scenario's market, in a workspace of its own."""
    return scenario.market.in_workspace(Workspace(OwnPlans(scenario.archive)))


def solved_baseline(scenario: Scenario) -> Archive:
    """The twins' plans, for runs to share. A day that fails is left for those runs to report."""
    archive = Archive()
    baseline = Baseline(scenario, market_of(replace(scenario, archive=archive)))
    with suppress(ClearingError, OfferError):
        baseline.open(0, None)
        for _ in scenario.run.days:
            if len(archive) < archive.room:
                baseline.settle(baseline.finish_day())
    baseline.model.release()
    return archive.seal()
