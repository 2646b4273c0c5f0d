"""Members that are solved in a batch get what they would get by themselves."""

import numpy as np
import pytest
from pytest import approx

from markets import Device, Horizon, Number
from markets.basics.errors import ClearingError, InfeasibleError
from markets.kit.dispatch import batch
from markets.kit.dispatch.batch import OwnProblems
from markets.solvers import Program, Solver
from tests.invented import (
    LOSSLESS,
    battery,
    generator,
    load,
    member,
    offers,
    pv,
    random_horizon,
    random_members,
)


def scheduled(members, horizon, solver="auto"):
    bound = [offer.on(horizon) for offer in offers(members)]
    return OwnProblems(Solver(name=solver)).solve(bound, horizon)


def powers(found):
    return np.array([plan.power for plans, _ in found for plan in plans])


@pytest.fixture
def leavers(monkeypatch):
    """The problems that are solved outside of a batch."""
    problems, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda self, p: problems.append(p) or solve(self, p))
    return problems


@pytest.mark.parametrize("seed", range(3))
def test_a_member_gets_the_same_schedules_in_any_batch_in_any_order_and_alone(seed, monkeypatch):
    horizon, alone = random_horizon(seed, peak=0.2 * (seed % 2)), OwnProblems(Solver())
    kinds = ("battery", "generator", "curves", "ev")
    members = [offer.on(horizon) for offer in offers(random_members(seed, 24, kinds=kinds))]
    together = powers(alone.solve(members, horizon))
    assert powers(alone.solve(members[::-1], horizon)[::-1]) == approx(together, abs=1e-9)
    monkeypatch.setattr(batch, "_BATCH_SLOTS", 1)
    assert powers(alone.solve(members, horizon)) == approx(together, abs=1e-9)
    monkeypatch.setattr(batch, "_batches", lambda offers, horizon: [])
    assert powers(alone.solve(members, horizon)) == approx(together, abs=1e-9)


def test_a_watt_beside_a_megawatt_and_an_idle_member_each_meet_their_own_tolerance(leavers):
    """Each store serves the dear hours, and by the rule for ties charges evenly before."""
    sizes = [1e-3, 1e3, 1.0]
    members = [member(f"{s}", load(s), battery(9 * s, 5 * s, **LOSSLESS)) for s in sizes]
    members.insert(1, member("idle", load(0), battery(1, 0)))
    found = scheduled(members, Horizon.of(5, [0.1, 0.1, 0.1, 0.4, 0.4], 0.0))
    for size, (plans, _) in zip([sizes[0], 0, *sizes[1:]], found, strict=True):
        expected = size * np.array([-2 / 3, -2 / 3, -2 / 3, 1, 1])
        assert plans[1].power == approx(expected, rel=1e-7, abs=1e-12)
    assert not leavers


def test_highs_gives_the_schedules_of_a_batch():
    members, horizon = random_members(5, 8, kinds=("battery",)), random_horizon(5, peak=0.1)
    theirs = scheduled(members, horizon, "highs")
    assert {effort.solver for _, effort in theirs} == {"highs", "arithmetic"}
    assert powers(scheduled(members, horizon)) == approx(powers(theirs), abs=1e-5)


@pytest.mark.parametrize("order", [1, -1])
def test_the_first_infeasible_member_is_named_whether_or_not_it_is_flexible(order):
    members = [
        member("fits", load(1), battery(), connection_kw=2),
        member("drained", load(3), battery(), connection_kw=2),
        member("rigid", load(3), connection_kw=2),
        member("fits too", load(2), battery(), connection_kw=2),
    ]
    name = "drained" if order == 1 else "rigid"
    with pytest.raises(InfeasibleError, match=f'member "{name}": at .* import 1 kW more'):
        scheduled(members[::order], Horizon.of(4, 0.3, 0.1))


def test_only_the_member_that_would_burn_energy_in_its_store_leaves_the_batch(leavers):
    """Exports cost 1, so charging and discharging at once would pay. A store of 1 kWh takes 1 kWh
    at the cells in the first hour, and must give it back in the second."""
    members = [
        member("home", load(1), pv(0), battery(1, 10)),
        member("farm", load(0), pv(20), battery(1, 10)),
        member("flat", load(2), pv(0), battery(1, 10)),
    ]
    horizon = Horizon.of(2, 0.3, -1.0)
    home, farm, flat = scheduled(members, horizon)
    assert len(leavers) == 1
    assert farm[0][2].power == approx([-1 / 0.95, 0.95])
    assert [home[1].solver, flat[1].solver] == ["piqp", "piqp"]
    assert home[0][2].power == approx([0, 0])


def test_members_with_binaries_leave_their_batch(leavers):
    engine = generator(4, 0.2, min_kw=2, committable=True)
    members = [member("small", load(1), engine), member("large", load(3), engine)]
    small, large = scheduled(members, Horizon.of(2, 0.3, 0.0))
    assert len(leavers) == 2
    assert (small[0][1].power, large[0][1].power) == (approx([0, 0]), approx([3, 3]))


class Turbine(Device):
    """An hour at P kW costs steepness·P²."""

    steepness: Number

    def power_range(self):
        return 0, 4

    def running_cost(self, schedule, hours):
        return hours * self.steepness * float((schedule.power**2).sum())


def test_own_devices_share_a_batch_with_their_own_numbers(leavers):
    """Each runs until its marginal cost, 2·steepness·P, is the grid's 0.2."""
    members = [member(f"{s}", Turbine(steepness=s)) for s in (0.1, 0.0, 0.05)]
    found = scheduled(members, Horizon.of(2, 0.3, 0.2))
    assert powers(found) == approx(np.array([[1, 1], [4, 4], [2, 2]]), abs=1e-6)
    assert not leavers


def test_a_value_that_is_not_a_number_is_named_in_any_place_of_a_batch():
    horizon = Horizon.of(2, 0.3, 0.1)
    good, bad = (o.on(horizon) for o in offers([member(n, load(1), battery()) for n in "ab"]))
    bad = bad.replace(devices=(bad.devices[0], bad.devices[1].replace(drain=np.r_[0, np.nan])))
    with pytest.raises(ClearingError, match=r"energy_balance\[1\]\" holds something"):
        OwnProblems(Solver()).solve([good, bad], horizon)


def test_batches_do_not_grow_with_the_community(monkeypatch):
    counts, stacked = [], Program.batch

    def counted(self, inputs, units):
        counts.append(len(inputs))
        return stacked(self, inputs, units)

    monkeypatch.setattr(Program, "batch", counted)
    monkeypatch.setattr(batch, "_BATCH_SLOTS", 12)
    scheduled([member(f"m{n}", load(n), battery()) for n in range(7)], Horizon.of(4, 0.3, 0.1))
    assert counts == [3, 3, 1]
