"""The supply-and-demand market: search, then return the best point that passes the audit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, Literal

import numpy as np

from markets.basics.errors import AuditError, ClearingError
from markets.basics.horizon import Horizon
from markets.basics.schema import Fault, Positive
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL, without_dust
from markets.basics.units import ratio
from markets.designs.supply_demand import model as mbnlp
from markets.designs.supply_demand.search import Search
from markets.devices import CHP, Device, Generator
from markets.kit.data.clearing import Clearing, Dispatch, Trades
from markets.kit.data.offer import Offer
from markets.kit.dispatch import welfare
from markets.kit.dispatch.alone import Alone
from markets.kit.market import CommunityMarket
from markets.kit.modelling.model import Model
from markets.kit.settlement import audit, billing, peaks
from markets.solvers import Effort
from markets.solvers.backends import scip
from markets.solvers.problem import relative_gap


def _homes(offers: Sequence[Offer]) -> Array:
    return np.array([not mbnlp.runs_chps(offer) for offer in offers])


def price_and_floor(dispatch: Dispatch) -> tuple[Array, Array]:
    """What the rule makes of a dispatch."""
    horizon, floor = dispatch.horizon, dispatch.horizon.sell
    for offer, schedules in zip(dispatch.offers, dispatch.schedules, strict=True):
        for device, plan in zip(offer.devices, schedules, strict=True):
            if isinstance(device, CHP) and device.flexible:
                root = np.sqrt(without_dust(plan.power, SOLVER_TOL * dispatch.units.kw))
                floor = np.maximum(floor, ratio(2 * device.cost_factor, root, -np.inf))
    demand, supply = billing.sides(dispatch.surplus_kwh[_homes(dispatch.offers)])
    return mbnlp.rule_price(demand.sum(axis=0), supply.sum(axis=0), floor, horizon.buy), floor


class SupplyDemand(CommunityMarket, kind="supply_demand"):
    """The price follows homes' demand and supply, and the manager schedules for their benefit."""

    pools_peak: ClassVar[bool] = False
    minimises_cost: ClassVar[bool] = False

    objective: Literal["squared_benefit", "total_benefit", "max_min"] = "squared_benefit"
    """What is maximised. The paper's sum of squares favours a few homes."""
    effort: Positive = 1.0
    """A factor on the work that the search may do. More is never worse."""

    @classmethod
    def takes(cls, device: Device) -> bool:
        return True

    @cached_property
    def alone(self) -> Alone:
        """The search starts from these plans, so their last digits must not depend on a solver."""
        return Alone(self.solver.replace(name="auto"), self.workspace.own_plans)

    def objections(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        for member, offer in enumerate(offers):
            if mbnlp.runs_chps(offer) and any(not isinstance(d, CHP) for d in offer.devices):
                cause = "a CHP sells all that it makes, so give it a member without other devices"
                yield ("members", member, "devices"), cause

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        alone, homes = self.alone.clear(offers, horizon), _homes(offers)
        # To keep their own schedules and trade what matches is always open to members.
        bought, sold = billing.sides(alone.dispatch.surplus_kwh * (horizon.buy > horizon.sell))
        best = self._clearing(alone.dispatch, bought, sold, alone.cost)
        if not homes.any():
            return best
        producers = tuple((~homes).tolist())
        define = partial(mbnlp.define, producers=producers, objective=self.objective)
        data = mbnlp.parameters(offers, horizon, alone.cost)
        model = self.models.get(offers, horizon, data, define)
        search = Search(model, self.objective, self.solver, self.effort)
        search.run()
        points = [point.x for point in search.points]
        status = "time_limit" if search.timed_out else "local_optimum"
        effort = Effort("ipopt", status, 0, search.iterations)
        proves = self.solver.name == "scip"
        if proves and (proof := scip.solve(search.problem, self.solver, *points[:1])):
            polished = search.polish(search.problem.settled(proof.x), proof.x)
            points = [proof.x, *([polished.x] if polished else []), *points]
            points.sort(key=search.problem.objective)
            effort, bound = proof.effort, -proof.bound * search.scaled.money
        else:
            bound = self._bound(alone)

        for x in points:
            with suppress(AuditError):
                found = self._read(model, search.scaled.point(x), alone.cost)
                self.audit(found)
                best = found if found.objective > best.objective else best
                break
        else:
            effort = replace(effort, status="time_limit" if search.timed_out else "search_failed")
        proven = bound - best.objective <= SOLVER_TOL * max(search.scaled.money, best.objective)
        gap = 0.0 if proven else relative_gap(-best.objective, -bound)
        starts, spread = search.spread()
        row = {"objective": best.objective, "bound": bound, "starts": starts, "spread": spread}
        tables = best.tables | {"bound": {key: [value] for key, value in row.items()}}
        return replace(best, effort=replace(effort, gap=gap), tables=tables)

    def _read(self, model: Model, x: Array, alone: Array) -> Clearing:
        horizon, homes = model.horizon, _homes(model.offers)
        dispatch = Dispatch(horizon, model.offers, model.schedules(x))
        bought, sold = billing.sides(dispatch.surplus_kwh)
        for trade, variable in ((bought, model.pyomo.bought), (sold, model.pyomo.sold)):
            kwh = x[model.program.span(variable)].reshape(-1, horizon.slots) * horizon.hours
            trade[homes] = np.minimum(without_dust(kwh, dispatch.dust_kwh), trade[homes])
        return self._clearing(dispatch, bought, sold, alone)

    def _clearing(self, dispatch: Dispatch, bought: Array, sold: Array, alone: Array) -> Clearing:
        price, floor = price_and_floor(dispatch)
        totals = bought.sum(axis=0), sold.sum(axis=0)
        homes, traded = _homes(dispatch.offers), np.minimum(*totals)
        bought = bought * ratio(traded, totals[0])
        sold = sold * ratio(traded, totals[1])
        needs, surpluses = billing.sides(dispatch.surplus_kwh)
        trades = Trades(bought, sold, needs - bought, surpluses - sold, np.zeros_like(sold) + price)
        own_peaks = peaks.own_peak_bills(dispatch)
        charges = billing.member_charges(dispatch, trades, price, 0.0, own_peaks)
        clearing = Clearing(dispatch, trades, charges, prices={"community": price})
        benefits = (alone - clearing.cost)[homes]
        values = {
            "squared_benefit": benefits @ benefits,
            "total_benefit": benefits.sum(),
            "max_min": benefits.min() if len(benefits) else 0.0,
        }
        clearing.optimised = float(values[self.objective])
        clearing.tables["price_rule"] = {
            "slot": np.arange(dispatch.horizon.slots),
            "demand_kwh": needs[homes].sum(axis=0),
            "supply_kwh": surpluses[homes].sum(axis=0),
            "floor": floor,
        }
        return clearing

    def _bound(self, alone: Clearing) -> float:
        """What the objective cannot exceed, or NaN if that is not known."""
        offers, horizon = alone.dispatch.offers, alone.dispatch.horizon
        total = float(alone.cost.sum()) - self._least_cost(offers, horizon)
        homes = [offer for offer in offers if not mbnlp.runs_chps(offer)]
        if self.objective != "squared_benefit":
            return total / len(homes) if self.objective == "max_min" else total
        # A trade saves a home at most the spread, against the same schedule with the grid.
        spread = np.maximum(horizon.buy - horizon.sell, 0) * horizon.hours
        ranges = (abs(home.limits.clip(np.array(home.power_range()))) for home in homes)
        most = np.array([(kw.max(axis=0) * spread).sum() for kw in ranges]) + alone.effort.slack
        # Squares are largest when those who can gain most take all that there is.
        most = np.sort(most)[::-1]
        taken = np.clip(total - (most.cumsum() - most), 0, most)
        return float(taken @ taken)

    def _least_cost(self, offers: Sequence[Offer], horizon: Horizon) -> float:
        """That of all members together, if CHPs always cost what they do at full load."""

        def convex(device: Device) -> Device:
            if not isinstance(device, CHP) or not device.flexible:
                return device
            cost = 2 * device.cost_factor / np.sqrt(device.max_kw or 1.0)
            return Generator(max_kw=device.power_range()[1], cost=cost).on(horizon)

        relaxed = [offer.replace(devices=tuple(map(convex, offer.devices))) for offer in offers]
        paid = replace(horizon, peak_paid_kw=sum(offer.peak_paid_kw for offer in offers))
        data = welfare.parameters(relaxed, paid, 0.0)
        model = self.member_models.get(relaxed, horizon, data, welfare.define, pooled=True)
        problem = model.problem()
        try:
            return self.solver.convex(replace(problem, integer=problem.integer & False)).objective
        except ClearingError:
            return np.nan

    def broken_promises(self, clearing: Clearing) -> Iterator[str]:
        dispatch, horizon = replace(clearing.dispatch), clearing.dispatch.horizon
        price, floor = price_and_floor(dispatch)
        stated = np.vstack([clearing.prices["community"], clearing.trades.price])
        makers = clearing.trades.grid_export[~_homes(dispatch.offers)].sum(axis=0)
        misstated = abs(stated - price).max(axis=0)
        too_dear = floor - np.maximum(horizon.buy, horizon.sell)
        for rule, excess, unit in (
            ("the price is not what demand and supply give", misstated, horizon.price),
            ("a CHP costs more than the grid", too_dear, horizon.price),
            ("a CHP sells to the grid", makers, dispatch.units.kw),
        ):
            if (broken := audit.beyond(excess, unit)).any():
                yield f"at {horizon.label(int(broken.argmax()))} {rule}"
        yield from audit.loss_faults(clearing, self.alone.clear(dispatch.offers, horizon).cost)
