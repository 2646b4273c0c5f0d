"""What each investment pays back, from the same run without it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from markets.basics.errors import ClearingError
from markets.basics.horizon import DAYS_A_YEAR
from markets.basics.series import Array
from markets.kit.clearing import Table, as_table
from simulator.accounting.contract import kwh_in_blocks
from simulator.accounting.owners import Owners
from simulator.accounting.periods import Contracts
from simulator.capital import Asset, Capital, investments
from simulator.results.results import Results
from simulator.results.statements import period_of
from simulator.scenario.scenario import Scenario, appraised_together

_MONTHS_A_YEAR = 12


def _without(scenario: Scenario, assets: Sequence[Asset]) -> Scenario:
    """The devices keep their places but are never owned, so that every draw stays the same."""
    members = {member.name: member for member in scenario.members}
    for asset in assets:
        devices = list(members[asset.member].devices)
        devices[asset.number] = devices[asset.number].replace(owned_from=np.inf)
        members[asset.member] = members[asset.member].replace(devices=tuple(devices))
    settings = scenario.settings.replace(appraisal=False)
    return replace(scenario, members=tuple(members.values()), settings=settings)


class _Year:
    """Scales the bills from some slot on to a year, each item by its own period."""

    def __init__(self, scenario: Scenario, first_slot: float) -> None:
        run, members = scenario.run, sorted(scenario.members, key=lambda member: member.name)
        self._contracts, self._owners = Contracts(members, run), Owners(scenario)
        days = [run.day(number) for number in range(len(run.days))]
        lengths = {day.start.date(): day.length_in_days for day in days if day.first >= first_slot}
        self._lengths = pd.Series(lengths)
        self.days = float(self._lengths.sum())
        self._months = period_of(self._lengths.index.to_series(), "month")
        earlier = {f"{day.start:%Y-%m}" for day in days if day.first < first_slot}
        lengths_of_months = [day.days_of_month for day in days if day.first >= first_slot]
        covered = (self._lengths / lengths_of_months).groupby(self._months).sum()
        own = covered.drop(list(earlier), errors="ignore")
        self.misses_peaks = bool(self._contracts.monthly_peak.any()) and own.empty
        """Whether each month's peak was set in part before that slot."""
        self._weights = covered if own.empty else own
        """The months whose peaks stand for the year's, each by the share of it that is covered."""

    def cost(self, results: Results) -> Array:
        """By member, without `capital`."""
        bills = results.bills

        def by_day(column: str) -> pd.DataFrame:
            given = bills if column in bills else bills.assign(**{column: 0.0})
            return given.pivot(index="day", columns="member", values=column).loc[self._months.index]

        monthly = by_day("monthly_cost").groupby(self._months).sum()
        daily = by_day("cost").sum() - monthly.sum() - self._split(by_day("capital").sum())
        mean_month = self._weights @ monthly.loc[self._weights.index] / self._weights.sum()
        yearly = DAYS_A_YEAR / self.days * daily + _MONTHS_A_YEAR * mean_month
        return yearly.to_numpy() + self._split(self._blocks_unreached(results))

    def _split(self, costs: Array | pd.Series) -> Array:
        return np.asarray(costs) + self._owners.payments(np.asarray(costs))

    def _blocks_unreached(self, results: Results) -> Array:
        """What whole months would add in blocks, where less than a year stands for one."""
        added = np.zeros(len(self._contracts.own))
        if self.days >= DAYS_A_YEAR or not any(c.blocks for c, _ in self._contracts):
            return added
        flows, lines = results.flows, results.table("bill_lines")
        kwh = flows.groupby([flows["time"].dt.date, "member"])["grid_import_kwh"].sum().unstack()
        by_month = kwh.loc[self._months.index].groupby(self._months).sum()
        days = self._lengths.groupby(self._months).sum()
        owned = lines[lines["day"].isin(self._months.index)]
        blocks = owned[owned["basis"].str.startswith("block")]
        billed = blocks.groupby("member")["amount"].sum().reindex(kwh.columns, fill_value=0.0)
        for contract, rows in (each for each in self._contracts if each[0].blocks):
            surcharges = np.array([block.surcharge for block in contract.blocks])
            for month, covered in days.items():
                daily_kwh = by_month.loc[month].to_numpy()[rows] / covered
                whole_kwh = daily_kwh * DAYS_A_YEAR / _MONTHS_A_YEAR
                months = _MONTHS_A_YEAR * covered / self.days
                added[rows] += months * surcharges @ kwh_in_blocks(contract, whole_kwh)
            added[rows] -= DAYS_A_YEAR / self.days * billed.to_numpy()[rows]
            added[rows] *= 1 + contract.vat
        return added


def appraise(
    scenario: Scenario, results: Results, simulate: Callable[[Scenario], Results]
) -> tuple[Table, list[str]]:
    """A row for each investment, and a note on each whose figures are in doubt."""
    capital = Capital(scenario.members, scenario.run, scenario.settings.discount_rate)
    names = np.array(sorted(member.name for member in scenario.members))
    shared = {member.name for member in scenario.members if member.shared}
    rows, notes = [], []
    populations = appraised_together(scenario.settings, scenario.groups)
    for owner, assets in investments(capital.assets, populations):
        year, what = _Year(scenario, assets[0].owned_from), f"{assets[0].device} of {owner}"
        try:
            savings = year.cost(simulate(_without(scenario, assets))) - year.cost(results)
        except ClearingError as error:
            savings = np.full(len(names), np.nan)
            notes.append(f"The {what} has no payback: without it, {error}")
        if year.misses_peaks:
            notes.append(
                f"The {what} was not owned at the start of any month of the run, so its payback "
                "may miss what it saves on a month's peak."
            )
        owners = {asset.member for asset in assets}
        own = savings.sum() if owners & shared else savings[np.isin(names, list(owners))].sum()
        worth = capital.worth(assets, year.days, float(own), float(savings.sum()))
        rows.append({"member": owner, "device": assets[0].device} | worth)
    return as_table(list(rows[0]), [list(row.values()) for row in rows]), notes
