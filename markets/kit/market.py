"""What every market design is: options, and a way from offers to an audited clearing."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, final
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import SkipValidation

from markets.basics.errors import AuditError, InfeasibleError, OfferError
from markets.basics.horizon import Horizon
from markets.basics.pyomo_types import Parameters
from markets.basics.schema import Fault, Registered, internal
from markets.basics.series import Array
from markets.basics.tolerances import first_best
from markets.basics.units import Units
from markets.devices import Device
from markets.kit.data.chart import Chart
from markets.kit.data.clearing import Clearing, Dispatch, Payments, Trades
from markets.kit.data.member_keys import MemberKeys
from markets.kit.data.offer import Offer, units_of
from markets.kit.data.tariffs import Tariffs
from markets.kit.data.uncertainty import Uncertainty
from markets.kit.dispatch.alone import Alone
from markets.kit.dispatch.least_cost import pinned_but_shared, rescheduled, serving_the_others
from markets.kit.modelling import optimum
from markets.kit.modelling.model import Define, Models
from markets.kit.settlement import audit, billing, peaks
from markets.kit.settlement.form import form_faults, with_tables
from markets.solvers import Solver

_MEMBERS_OWN_KEYS = "behaviour", "forecast", "absorb_errors", "tariff", "count", "table"


class Procedure(StrEnum):
    """How agents take part in a gate."""

    OFFERS = "offers"
    NEGOTIATION = "negotiation"
    BIDS = "bids"


class Market(Registered):
    """A market design. Its fields are its options, and a subclass writes `solve`."""

    kinds: ClassVar[dict[str, Any]] = {}
    pools_peak: ClassVar[bool] = True
    """Whether the peak charge falls on the community's net import, or on each member's."""
    nets: ClassVar[bool] = True
    """Whether members trade with each other at all."""
    minimises_cost: ClassVar[bool] = True
    takes_tariffs: ClassVar[bool] = False
    """Whether it takes members' own prices and peaks, and charges on trade inside."""
    sets_kvar: ClassVar[bool] = False
    """Whether it tells generators what reactive power to give."""
    charts: ClassVar[Sequence[Chart]] = ()
    """Figures for the report, drawn from its clearings' tables."""
    Member: ClassVar[type[MemberKeys]] = MemberKeys
    """The keys that this design lets members carry."""
    member_keys: ClassVar[tuple[str, ...]] = ()
    """The names of those keys, and of any other design's that it reads."""

    solver: Solver = Solver.model_construct()
    """The same as the scenario's `solver`."""

    seed: SkipValidation[int] = internal(0)

    @classmethod
    def __pydantic_init_subclass__(cls, **settings: Any) -> None:
        super().__pydantic_init_subclass__(**settings)
        if not issubclass(cls.Member, MemberKeys):
            raise TypeError(f"{cls.__name__}.Member must be a subclass of markets.MemberKeys")
        for key in cls.Member.model_fields:
            if key in Offer.model_fields or hasattr(Offer, key) or key in _MEMBERS_OWN_KEYS:
                raise TypeError(
                    f'{cls.__name__}.Member: every member has "{key}". Use another name.'
                )
        cls.member_keys = tuple(dict.fromkeys([*cls.member_keys, *cls.Member.model_fields]))

    @final
    def clear(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        """Clear the offers and audit the result."""
        if (prepared := self.prepared(offers, horizon)) is not self:
            return prepared.clear(offers, horizon)
        complete = [offer.replace(**self.Member.defaults() | vars(offer)) for offer in offers]
        bound = sorted((self.equip(offer).on(horizon) for offer in complete), key=lambda o: o.name)
        names = [offer.name for offer in bound]
        faults = [f'two offers are named "{n}"' for n, count in Counter(names).items() if count > 1]
        faults += [
            f'member "{offer.name}", {key}: this key is required'
            for offer in bound
            for key in self.Member.model_fields
            if key not in vars(offer)
        ]
        for place, cause in () if faults else self.refusals(bound, horizon):
            about = f'member "{names[int(place[1])]}"' if place[0] == "members" else place[-1]
            faults.append(f"{about}: {cause}")
        if faults or not offers:
            raise OfferError("\n".join(faults) or "there are no offers")
        clearing = self.plan(bound, horizon)
        self.audit(clearing)
        return clearing

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        """Clear offers that are in the order of their names and cover the slots of `horizon`."""
        raise NotImplementedError

    def plan(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        """`solve`, naming the member at fault if that fails."""
        try:
            clearing = self.solve(offers, horizon)
        except InfeasibleError:
            self.alone.clear(offers, horizon)
            raise
        if faults := list(form_faults(clearing, offers, horizon.slots)):
            raise AuditError(
                f"the {self.kind} market's clearing is unusable: " + "; ".join(faults[:5])
            )
        ahead = self._ahead.get(horizon, "optimal")
        if clearing.effort.status == "optimal" and ahead != "optimal":
            clearing.effort = replace(clearing.effort, status=ahead, gap=np.nan)
        return clearing

    def look_ahead(self, offers: Sequence[Offer], horizon: Horizon, today: Horizon) -> list[Offer]:
        """Offers that run past midnight, cut to `today` with the states that they should reach."""
        if not horizon.later or not offers:
            return list(offers)
        try:
            dispatch = self.plans_ahead(offers, horizon)
        except InfeasibleError:
            self.alone.clear(offers, horizon)
            raise
        if dispatch is None:
            self.alone.all_solved(offers, horizon)
            return [self.alone.look_ahead(offer, horizon, today) for offer in offers]
        self._ahead[today] = dispatch.effort.status
        pairs = zip(offers, dispatch.schedules, strict=True)
        return [peaks.until_midnight(offer, plans, horizon) for offer, plans in pairs]

    @final
    def foreseeing(self, cut: Sequence[Offer], today: Horizon) -> Horizon:
        """Today, with the month's peak that the offers of `look_ahead` will come to anyway."""
        if not self.pools_peak or (kw := peaks.foreseen_peak(cut)) <= today.peak_paid_kw:
            return today
        foreseeing = replace(today, peak_paid_kw=kw)
        self._ahead[foreseeing] = self._ahead.get(today, "optimal")
        self.alone.carry_over(today, foreseeing)
        return foreseeing

    @final
    def optimise(
        self,
        offers: Sequence[Offer],
        horizon: Horizon,
        define: Define,
        data: Parameters | None = None,
        *,
        prices: Sequence[str] = (),
        idle_prices: bool = True,
        bulk: optimum.BulkVariables | None = None,
    ) -> optimum.Optimum:
        """Solve a Pyomo model of the members, to which `define` adds constraints and an objective.

        A function or a method is compiled once, and gets each day's `data` as parameters. A closure
        is built anew each time, so it may use any numbers. `prices` names the balances whose duals
        follow the rule for ties. Without `idle_prices`, only rows in which something flows do.
        """
        names = [prices] if isinstance(prices, str) else prices
        return optimum.optimise(
            offers, horizon, define, data or {}, names, idle_prices, bulk, self.models, self.solver
        )

    @final
    def own_schedules(
        self, offers: Sequence[Offer], horizon: Horizon, fee: float = 0.0
    ) -> Dispatch:
        """Each member's best schedules alone. Those that the community owns serve the others."""
        return self.with_shared_serving(self.alone.clear(offers, horizon).dispatch, fee)

    @final
    def optimise_shared(self, scheduled: Dispatch, define: Define, data: Parameters) -> Dispatch:
        """As `optimise`, but only shared members move. All others keep their schedules."""
        found = self.optimise(pinned_but_shared(scheduled), scheduled.horizon, define, data)
        return rescheduled(scheduled, found.dispatch)

    @final
    def with_shared_serving(self, scheduled: Dispatch, fee: float) -> Dispatch:
        if not any(offer.shared and offer.flexible for offer in scheduled.offers):
            return scheduled
        return serving_the_others(scheduled, fee, self.solver, self.models, self.alone)

    @final
    def audit(self, clearing: Clearing) -> None:
        """Raise `AuditError` unless the clearing keeps every rule."""
        dispatch = replace(clearing.dispatch)  # A fresh copy derives its sums again.
        faults = [
            *audit.device_faults(dispatch),
            *audit.energy_faults(clearing, dispatch, self.both_ways(dispatch.offers)),
            *audit.money_faults(clearing, dispatch, self.pools_peak),
        ]
        if faults := faults or list(self.broken_promises(clearing)):
            raise AuditError("the audit refuses the clearing: " + "; ".join(faults[:5]))

    # What a design may change

    @classmethod
    def takes(cls, device: Device) -> bool:
        return device.convex

    def objections(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        """Yield why this market cannot clear these members, before any solve."""
        for member, offer in enumerate(offers):
            for number, device in enumerate(offer.devices):
                if not self.takes(device):
                    others = [name for name, kind in self.kinds.items() if kind.takes(device)]
                    yield (
                        ("members", member, "devices", number),
                        f"the {self.kind} market cannot take a {device.kind}. "
                        f"These can: {', '.join(sorted(others))}.",
                    )

    @final
    def refusals(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        """The design's own objections, and those to tariffs that it does not take."""
        yield from self.objections(offers, horizon)
        if not self.takes_tariffs:
            yield from self._objections_to_tariffs(offers, horizon)

    def _objections_to_tariffs(self, offers: Sequence[Offer], horizon: Horizon) -> Iterator[Fault]:
        tariffs = Tariffs(offers, horizon)
        others = ", ".join(sorted(name for name, kind in self.kinds.items() if kind.takes_tariffs))
        cause = f"the {self.kind} market has one tariff for all, and cannot take %s. These can: "
        if tariffs.common.own_meter:
            yield ("tariff", "peak_meter"), cause % "a peak on each meter" + f"{others}."
        elif tariffs.differs(tariffs.common):
            yield ("tariff", "charges"), cause % "charges on trade inside" + f"{others}."
        else:
            for member, offer in enumerate(offers):
                if offer.rates and tariffs.differs(offer.rates):
                    yield ("members", member, "tariff"), cause % "other prices" + f"{others}."

    def caveats(self, horizon: Horizon) -> Iterator[str]:
        """Yield notes for the user, on what this market does not plan for in a run."""
        yield from ()

    def on_meters(self, dispatch: Dispatch) -> Clearing | None:
        """The day billed anew from what was metered, in a design whose trades are not firm."""
        return None

    def prepared(self, offers: Sequence[Offer], horizon: Horizon) -> Self:
        """This market with the defaults that depend on the members and the tariff."""
        return self

    def memory_faults(self, offers: Sequence[Offer], run: Horizon, room: float) -> Iterator[Fault]:
        """Yield why a day of these members would not fit into `room` bytes, if that is known."""
        yield from ()

    def on_network(self, network: Any) -> Self:
        """This market in a scenario with that `network` section."""
        return self

    @property
    def grid(self) -> Any:
        """The buses and branches on which it clears, if it knows any."""
        return None

    def beside(self, outsiders: Dispatch) -> Self:
        """This market at one gate, at which others use its `grid` with plans of their own."""
        return self

    def outsiders_loss_cost(self, horizon: Horizon) -> Array | None:
        """By slot, what the DSO pays for that grid's losses if nobody comes to the gate."""
        return None

    def plans_ahead(self, offers: Sequence[Offer], horizon: Horizon) -> Dispatch | None:
        """The schedules over a horizon past midnight, from which stores take their levels.

        With None each member plans alone, against the tariff. A design whose `solve` takes any
        horizon can return `self.solve(offers, horizon).dispatch`.
        """
        return None

    def equip(self, offer: Offer) -> Offer:
        """The member with whatever this market's options add to its devices."""
        return offer

    def both_ways(self, offers: Sequence[Offer]) -> Array:
        """Which members may, by design, buy and sell in one slot."""
        return np.zeros(len(offers), dtype=bool)

    def broken_promises(self, clearing: Clearing) -> Iterator[str]:
        """Yield what the audit must refuse in this design, beyond the rules of all markets."""
        yield from ()

    def make_good(self, leads: Array, units: Units) -> Array:
        """Payments between members, given by how much each leads its twin so far in the run."""
        return np.zeros_like(leads)

    def payments(self, clearing: Clearing, standing: Trades) -> Payments:
        """What a clearing makes members pay apart from their tariffs, which the meter decides.

        `standing` are its trades, less those with the grid that a later gate has replaced.
        """
        payments = Payments(clearing.charges, clearing.transfers)
        tariffs = clearing.dispatch.tariffs
        replaced = Trades.of(np.subtract(clearing.trades.flows, standing.flows), standing.price)
        if np.any(replaced.flows):
            charges, transfers = self.refund(replaced, tariffs)
            payments = Payments(payments.charges + charges, payments.transfers + transfers)
        return billing.apart_from_tariffs(payments, standing, tariffs)

    def refund(self, trades: Trades, tariffs: Tariffs) -> Payments:
        """What this design charged for planned trades with the grid, negated."""
        charges = billing.grid_charges(trades, tariffs)
        return Payments([charge._replace(amounts=-charge.amounts) for charge in charges], [])

    def intraday(self) -> Self:
        """The market that clears changes to the day-ahead plan."""
        return self

    @property
    def sees_margins(self) -> bool:
        """Whether it plans on the price of each member's next kWh, not on the listed prices."""
        return self.takes_tariffs

    @property
    def hedges(self) -> bool:
        """Whether it plans for another day than the one offered."""
        return False

    @property
    def procedure(self) -> Procedure:
        return Procedure.OFFERS

    @property
    def bidders(self) -> tuple[str, ...]:
        """The members who bid for their exchange as a whole, and dispatch their own devices."""
        return ()

    # What is kept from one day to the next

    @cached_property
    def alone(self) -> Alone:
        return Alone(self.solver)

    @cached_property
    def models(self) -> Models:
        return Models()

    @cached_property
    def member_models(self) -> Models:
        """For the problems of single members and of coalitions."""
        return Models(most=256)

    @cached_property
    def _ahead(self) -> WeakKeyDictionary[Horizon, str]:
        """The status of the longer plan that set a day's levels at midnight."""
        return WeakKeyDictionary()

    def standalone(self) -> "Standalone":
        """No market, with the same solver. What one of the two has solved, the other knows."""
        standalone = Standalone.model_construct(solver=self.solver)
        standalone.__dict__["alone"] = self.alone
        return standalone

    def replace(self, **changes: Any) -> Self:
        """A copy with other options, which shares no models with this one."""
        copy = super().replace(**changes)
        for key in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[key]
        return copy


class CommunityMarket(Market):
    """A market among the members of a community, which may plan for uncertainty."""

    uncertainty: Uncertainty | None = None
    """Plan for a worse or a better day than the one offered."""

    def plan(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        if self.uncertainty is None:
            return super().plan(offers, horizon)
        planner, sign = super().plan, self.uncertainty.sign
        nominal = self.planned_cost(planner(offers, horizon))
        money = units_of(offers, horizon).money
        plans = (planner(case, horizon) for case in self.uncertainty.cases(offers))
        chosen = first_best(plans, lambda plan: sign * self.planned_cost(plan), money)
        return self.with_robustness(chosen, nominal)

    @property
    def hedges(self) -> bool:
        return self.uncertainty is not None

    def planned_cost(self, clearing: Clearing) -> float:
        return clearing.objective if self.minimises_cost else float(clearing.cost.sum())

    def with_robustness(self, clearing: Clearing, nominal: float) -> Clearing:
        planned = self.planned_cost(clearing)
        row = {
            "deterministic_cost": [nominal],
            "planned_cost": [planned],
            "cost_of_robustness": [planned - nominal],
        }
        return with_tables(clearing, {"robustness": row})

    def intraday(self) -> Self:
        return self.replace(uncertainty=None)


class Standalone(CommunityMarket, kind="standalone"):
    """No market: every member trades with the grid alone."""

    pools_peak: ClassVar[bool] = False
    nets: ClassVar[bool] = False
    takes_tariffs: ClassVar[bool] = True

    @classmethod
    def takes(cls, device: Device) -> bool:
        return True

    def solve(self, offers: Sequence[Offer], horizon: Horizon) -> Clearing:
        return self.alone.clear(offers, horizon)


AnyMarket = Annotated[Market, Market.field()]
