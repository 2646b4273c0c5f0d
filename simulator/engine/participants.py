"""The agents of one community, and the terms on which they take part."""

from collections.abc import Sequence

import numpy as np

from agents.community import Community
from agents.members.description import Description
from agents.members.roles import make_agents
from agents.operators.dso import DSO
from markets.kit.market import Market
from simulator.accounting.accounts import Accounts
from simulator.engine.disturbances import Disturbances
from simulator.engine.society import Society
from simulator.scenario import Scenario
from simulator.scenario.capital import Capital


class Participants:
    """Arrays over members are in the order of `members`. The twins have no `twins` themselves."""

    def __init__(
        self,
        model: Community,
        scenario: Scenario,
        descriptions: Sequence[Description],
        twins: "Participants | None",
    ) -> None:
        self.model, self.twins = model, twins
        forecast = scenario.settings.forecast
        self.members, self.cars, self.procedure = make_agents(model, descriptions, forecast)
        self.operator = self.procedure.operator
        self.accounts = Accounts(len(self.members))
        self.dso = self.operator if isinstance(self.operator, DSO) else None
        if scenario.settings.network and not self.dso:
            self.dso = DSO(model)
        self._take_terms(scenario)
        self.disturbances.admit_members()
        self.rows = {member.name: row for row, member in enumerate(self.members)}
        self._adopted_until = 0

    def _take_terms(self, scenario: Scenario) -> None:
        self.settings, self.run, self.market = scenario.settings, scenario.run, self.model.market
        self.intraday, self.standalone = self.market.intraday(), self.market.standalone()
        self.society = Society(scenario, self.members)
        self.count_capital()
        self.disturbances = Disturbances(scenario, self.members, self.cars)
        assets = [member.assets for member in self.members]
        self.accounts.take_terms(scenario, assets)
        self.own_meter = np.array([offer.own_meter for offer in assets])
        if self.dso and self.settings.network:
            twin = self.twins.dso if self.twins else None
            self.dso.watch(self.settings.network, self.members, twin)
        if self.twins:
            for member, twin in zip(self.members, self.twins.members, strict=True):
                member.pair_with(twin)

    def count_capital(self) -> None:
        assets = [member.assets for member in self.members]
        self.capital = Capital(assets, self.run, self.settings.discount_rate)

    def note(self, event: str, detail: str) -> None:
        """Log something that the operator does or finds."""
        self.model.note(self.operator.name, event, detail)

    def let_members_adopt(self, day: int) -> None:
        """Before anyone makes an offer for a day. What a member installs, its twin gets too."""
        if not self.twins or not self._adopted_until <= day < len(self.run.days):
            return
        self._adopted_until, chosen = day + 1, self.society.adopt(day)
        for community in (self, self.twins) if chosen else ():
            for row, number in chosen:
                community.members[row].own({number: self.run.days[day].start})
            community.count_capital()

    def take_on(
        self, scenario: Scenario, market: Market, descriptions: Sequence[Description]
    ) -> None:
        """Go on under a changed scenario, which may come as a surprise to members."""
        model = self.model
        model.run, model.market, model.certain = scenario.run, market, False
        for description in descriptions:
            member = self.members[self.rows[description.name]]
            member.take_on(description, scenario.settings.forecast)
        self._take_terms(scenario)
