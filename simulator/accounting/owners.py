"""The split of shared members' bills among the others, by their stakes."""

import numpy as np

from markets.basics.accounts import POOL
from markets.basics.series import Array
from markets.basics.units import parts
from simulator.accounting.contract import Line
from simulator.scenario import Scenario


class Owners:
    """Who bears the bills of shared members. Arrays are in the order of the members' names."""

    def __init__(self, scenario: Scenario) -> None:
        members = sorted(scenario.members, key=lambda member: member.name)
        self.shared = np.array([member.shared for member in members])
        self.shares = parts(np.array([member.ownership for member in members]) * ~self.shared)

    def payments(self, costs: Array) -> Array:
        """What each member pays, so that the shared ones are left with nothing."""
        theirs = costs * self.shared
        return theirs.sum() * self.shares - theirs

    def line(self, costs: Array) -> Line:
        theirs = np.where(self.shared, np.nan, costs @ self.shared)
        return Line("shared_assets", "shared_bills", theirs, np.nan, self.payments(costs), POOL)
