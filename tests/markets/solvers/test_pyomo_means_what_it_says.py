"""A model has the optimum that Pyomo's own interface to HiGHS finds, or is refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

from markets import (
    Battery,
    ClearingError,
    CommunityMarket,
    Device,
    Horizon,
    Marginal,
    Offer,
    OfferError,
    Series,
    settle,
)
from markets.solvers import Program, Solver, never_both
from markets.solvers.compiler.parameters import declare
from simulator import simulate
from tests.invented import load, member, offers, pv, scenario
from tests.markets.solvers.random_models import SLOTS, define_random, optimum_by_pyomo, sense_of

EXACT = Solver(gap=0)


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.slow) for n in range(quick, slow))]


def random_model(seed, room):
    model = pyo.ConcreteModel()
    model.aim = pyo.Objective(expr=define_random(model, seed, room), sense=sense_of(seed))
    return model


def assert_feasible(model):
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert min(row.lslack(), row.uslack()) > -1e-6, row.name


@pytest.mark.parametrize("seed", seeds(12, 300))
def test_a_random_model_has_pyomos_optimum_also_once_its_parameters_change(seed):
    model = random_model(seed, room=[0, 0.5])
    program = Program(model)
    for _ in range(2):
        expected = optimum_by_pyomo(model)
        found = EXACT.solve(program.problem())
        assert sense_of(seed) * found.objective == approx(expected, abs=1e-6)
        for variable in model.component_objects(pyo.Var):
            if not variable.is_reference():
                for item, x in zip(variable.values(), found.x[program.span(variable)], strict=True):
                    assert not item.fixed or x == item.value
                    item.set_value(x, skip_validation=True)
        assert pyo.value(model.aim) == approx(expected, abs=1e-6)
        assert_feasible(model)
        model.margin.value += 0.7
        model.gain[1] = -model.gain[1].value


@pytest.mark.parametrize("seed", seeds(3, 60))
def test_copies_of_a_random_block_have_the_sum_of_their_own_optima(seed):
    rooms, model = np.random.default_rng(seed).random((3, 2)), pyo.ConcreteModel()
    block = model.block = pyo.Block()
    declare(block, {"room": rooms[0]})
    aim = define_random(block, seed, list(block.room.values()))
    block.worth = pyo.Var()
    block.worth_is = pyo.Constraint(expr=block.worth == aim)
    model.aim = pyo.Objective(expr=block.worth + block.dial, sense=sense_of(seed))
    program = Program(model)
    program.replicate([block], np.array([3]))
    for copy, room in enumerate(rooms):
        program.load(block, {"room": room}, copy)
    block.margin.value += 0.7

    expected = 3 * block.dial.value
    for room in rooms:
        alone = random_model(seed, room.tolist())
        alone.margin.value += 0.7
        expected += optimum_by_pyomo(alone)
    assert sense_of(seed) * EXACT.solve(program.problem()).objective == approx(expected, abs=1e-6)


class Random(CommunityMarket):
    def define(self, model):
        block = model.block = pyo.Block()
        aim = define_random(block, self.seed, list(model.room.values()))
        model.worth = pyo.Var()
        model.worth_is = pyo.Constraint(expr=model.worth == aim)
        model.aim = pyo.Objective(expr=model.worth, sense=sense_of(self.seed))


@pytest.mark.parametrize("seed", seeds(3, 60))
def test_a_random_market_has_pyomos_optimum_on_each_day(seed):
    market, horizon = Random(solver=EXACT).replace(seed=seed), Horizon.of(SLOTS, 0.3)
    members = [offer.on(horizon) for offer in offers([member("a", load(1))])]
    for room in np.random.default_rng(seed).random((3, 2)).tolist():
        optimum = market.optimise(members, horizon, market.define, {"room": room})
        assert optimum.value("worth") == approx(
            optimum_by_pyomo(random_model(seed, room)), abs=1e-5
        )


class Machine(Device):
    """A random block, whose room differs by member and by day."""

    layout: int
    room: Series

    def power_range(self):
        return -4, 4

    def parameters(self, hours):
        return {"room": self.room}

    def define(self, block, slots, hours):
        define_machine(block, self.layout, list(block.room.values()))


def define_machine(block, seed, room):
    define_random(block, seed, room)
    fuel = sum(block.gain[t] * block.power[t] for t in range(SLOTS))
    block.cost = pyo.Expression(expr=block.dial * fuel + block.scalar * block.dial)


def cost_by_pyomo(machine, price):
    model = pyo.ConcreteModel()
    define_machine(model, machine.layout, machine.room.tolist())
    model.aim = pyo.Objective(expr=model.cost - sum(price[t] * model.power[t] for t in model.power))
    return optimum_by_pyomo(model)


@pytest.mark.parametrize("seed", seeds(2, 40))
def test_random_devices_that_share_a_block_cost_what_pyomo_finds_on_each_day(seed):
    rng, market = np.random.default_rng(seed), Marginal(solver=EXACT)
    for _ in range(2):
        # With one price for both ways, no member's optimum depends on another's.
        price = rng.uniform(0.1, 1, SLOTS)
        machines = [Machine(layout=seed + n // 3, room=rng.random(SLOTS)) for n in range(4)]
        members = [Offer(name=f"m{n}", devices=[each]) for n, each in enumerate(machines)]
        clearing = market.clear(members, Horizon.of(SLOTS, price, price))
        assert clearing.cost == approx([cost_by_pyomo(each, price) for each in machines], abs=1e-5)


# By hand


def traded_kwh(change, days=1):
    """By slot, between 3 kW of panels and 2 kW of load, under a market that `change` completes."""

    class Own(CommunityMarket):
        def define(self, model):
            model.traded = pyo.Var(model.slots, bounds=(0, 2))
            model.cap = pyo.Constraint(model.slots, rule=lambda m, t: m.traded[t] <= 1.75)
            model.cost = pyo.Objective(expr=-sum(model.traded.values()) + model.running_cost)
            change(model)

        def solve(self, offers, horizon):
            optimum = self.optimise(offers, horizon, self.define, prices="cap")
            traded = optimum.value("traded")
            return settle(optimum.dispatch, 0.2, [traded, 0 * traded], [0 * traded, traded])

    members = [member("home", load(2)), member("roof", pv(3))]
    results = simulate(scenario(members, Own(), days=days))
    return results.flows.query("member == 'home'")["community_import_kwh"].to_numpy()


def test_a_mutable_parameter_caps_trade_on_every_day():
    def capped(model):
        model.most = pyo.Param(initialize=1.5, mutable=True)
        model.below = pyo.Constraint(model.slots, rule=lambda m, t: m.traded[t] <= m.most)

    assert traded_kwh(capped, days=2) == approx([1.5] * 48)


def test_a_deactivated_row_does_not_bind_and_a_fixed_variable_keeps_its_value():
    def changed(model):
        model.cap[1].deactivate()
        model.traded[2].fix(1.5)

    assert traded_kwh(changed)[:4] == approx([1.75, 2, 1.5, 1.75])


def test_a_parameter_of_another_model_counts_with_its_present_value():
    other, model = pyo.ConcreteModel(), pyo.ConcreteModel()
    other.least = pyo.Param(initialize=2, mutable=True)
    model.x = pyo.Var(bounds=(other.least, None))
    model.cost = pyo.Objective(expr=model.x)
    program = Program(model)
    assert EXACT.solve(program.problem()).objective == approx(2)
    other.least = 3
    assert EXACT.solve(program.problem()).objective == approx(3)


def test_a_parameter_has_the_value_that_load_or_pyomo_gave_it_last():
    model = pyo.ConcreteModel()
    model.least = pyo.Param(mutable=True)
    model.x = pyo.Var(bounds=(model.least, None))
    model.cost = pyo.Objective(expr=model.x)
    program = Program(model)
    program.load(model, {"least": 1})
    assert program.problem().lower == approx([1])
    model.least = 2
    program.load(model, {"least": 3})
    assert program.problem().lower == approx([3])
    model.least = 4
    assert program.problem().lower == approx([4])


def test_a_fixed_flow_keeps_its_value_where_the_opposite_flow_would_pay_more():
    model = pyo.ConcreteModel()
    model.up, model.down = pyo.Var([0], bounds=(0, 5)), pyo.Var([0], bounds=(0, 5))
    model.up.fix(1)
    never_both(model, model.up, model.down)
    model.cost = pyo.Objective(expr=model.up[0] - model.down[0])
    assert EXACT.solve(Program(model).problem()).x == approx([1, 0])


def _adding(name, component):
    return lambda model: model.add_component(name, component(model))


def _row(rule):
    return _adding("row", lambda model: pyo.Constraint(rule=rule))


def _costing(term):
    return lambda model: model.cost.set_value(model.cost.expr + term(model))


def _unset(model):
    model.most = pyo.Param(mutable=True)
    model.row = pyo.Constraint(expr=model.traded[0] <= model.most)


def _foreign(model):
    other = pyo.ConcreteModel()
    other.stray = pyo.Var()
    model.row = pyo.Constraint(expr=model.traded[0] <= other.stray)


REFUSED = {
    'SOSConstraint "one"': _adding("one", lambda m: pyo.SOSConstraint(var=m.traded, sos=1)),
    'LogicalConstraint "logic"': lambda m: (
        m.add_component("flag", pyo.BooleanVar()),
        m.add_component("logic", pyo.LogicalConstraint(expr=~m.flag)),
    ),
    '"either': _adding(
        "either", lambda m: Disjunction(expr=[[m.traded[0] <= 0], [m.traded[1] <= 0]])
    ),
    'has 2, "cost", "second"': _adding("second", lambda m: pyo.Objective(expr=m.traded[0])),
    'domain of the variable "size"': _adding(
        "size", lambda m: pyo.Var(domain=pyo.RangeSet(0, 6, 3))
    ),
    r'"traded\[0\]" is fixed, but has no value': lambda m: m.traded[0].fix(),
    '"row" has exp': _row(lambda m: pyo.exp(m.traded[0]) <= 2),
    '"row" has a variable in a bound': _row(lambda m: pyo.inequality(m.traded[1], m.traded[0], 1)),
    r'multiplies "traded\[0\]" by "traded\[1\]"': _row(lambda m: m.traded[0] * m.traded[1] <= 1),
    r'square of "traded\[3\]"': _costing(lambda m: -(m.traded[3] ** 2)),
    "Expr_if": _costing(lambda m: pyo.Expr_if(m.buy[0] >= 1, 1, 2) * m.traded[0]),
    '"row" holds .* "most" has no value': _unset,
    '"stray" is not on a block': _foreign,
    "objective holds something that is not a finite": _costing(lambda m: np.nan * m.traded[0]),
    r'sets the parameter "buy\[0\]"': lambda m: m.buy[0].set_value(0.5),
}
READING_DATA = {
    "a coefficient": _costing(lambda m: 2 * pyo.value(m.buy[0]) * m.traded[0]),
    "a bound": lambda m: m.traded[0].setub(pyo.value(m.buy[0])),
    "a branch": lambda m: pyo.value(m.buy[0]) - 0.2 > 0 and m.cap.deactivate(),
    "a fixed value": lambda m: m.traded[0].fix(m.buy[0]),
    "a parameter": _adding("own", lambda m: pyo.Param(initialize=m.buy[0].value, mutable=True)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_the_compiler_cannot_take_is_refused_by_name(message):
    with pytest.raises(ClearingError, match=message):
        traded_kwh(REFUSED[message])


@pytest.mark.parametrize("use", READING_DATA)
def test_a_number_taken_from_the_days_data_while_building_is_refused(use):
    with pytest.raises(
        ClearingError, match='parameter "buy" has no value while the model is built'
    ):
        traded_kwh(READING_DATA[use])


def test_a_deactivated_component_is_not_refused():
    def unused(model):
        model.one = pyo.SOSConstraint(var=model.traded, sos=1)
        model.one.deactivate()

    assert traded_kwh(unused) == approx([1.75] * 24)


def sold_kw(define, **methods):
    """What each of two like devices of up to 2 kW makes when the grid pays 0.3 and then 0.6."""
    kind = type("Own", (Device,), {"power_range": lambda _: (0, 2), "define": define} | methods)
    members = [Offer(name=name, devices=[kind()]) for name in "ab"]
    clearing = Marginal().clear(members, Horizon.of(2, buy=1, sell=[0.3, 0.6]))
    first, second = clearing.dispatch.net_kw
    assert first == approx(second)
    return first


def engine(self, block, slots, hours):
    block.power = pyo.Var(slots, bounds=(0, 2))
    block.fuel_price = pyo.Param(initialize=0.5, mutable=True)
    block.cost = pyo.Expression(expr=hours * block.fuel_price * sum(block.power.values()))


def test_a_mutable_fuel_price_in_a_named_cost_steers_a_device():
    assert sold_kw(engine) == approx([0, 2])


@pytest.mark.parametrize("form", ["expression", "list", "reference", "reversed"])
def test_a_devices_power_may_have_any_form_that_gives_it_by_slot(form):
    def define(self, block, slots, hours):
        block.flow = pyo.Var(slots[::-1], bounds=lambda _, t: (0, 1 + t))
        block.cost = 0
        if form == "reversed":
            block.power = pyo.Var(slots[::-1], bounds=lambda _, t: (0, 1 + t))
        elif form == "reference":
            block.power = pyo.Reference(block.flow[:])
        elif form == "list":
            block.power = [block.flow[t] for t in slots]
        else:
            block.power = pyo.Expression(slots, rule=lambda b, t: b.flow[t])

    assert sold_kw(define) == approx([1, 2])


def test_a_device_whose_cost_multiplies_two_variables_is_refused():
    def define(self, block, slots, hours):
        block.power = pyo.Var(slots, bounds=(0, 2))
        block.cost = (block.power[1] - block.power[0]) ** 2

    with pytest.raises(ClearingError, match=r"multiplies .*power\[.\]. by .*power\[.\]"):
        sold_kw(define)


def test_a_device_without_a_cost_is_told_so():
    def define(self, block, slots, hours):
        block.power = pyo.Var(slots, bounds=(0, 2))

    with pytest.raises(OfferError, match=r"must set block\.cost"):
        sold_kw(define)


def test_reserve_that_is_fixed_in_a_shared_block_counts_for_each_member():
    class Pledged(Battery):
        def define(self, block, slots, hours):
            super().define(block, slots, hours)
            if self.call:
                block.reserve.fix(1)

    store = Pledged(capacity_kwh=10, power_kw=5, initial_kwh=5)
    members = [Offer(name=name, devices=[store]) for name in "abc"]
    market = Marginal(ancillary={"reserve": {"price": 0.1, "max_kw": 3}})
    assert market.clear(members, Horizon.of(2, 0.3, 0.1)).paid("reserve") == approx([-0.2] * 3)
    with pytest.raises(ClearingError, match="no schedule"):
        market.clear([*members, Offer(name="d", devices=[store])], Horizon.of(2, 0.3, 0.1))
