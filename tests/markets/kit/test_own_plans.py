"""A plan is used again for an equal problem, and for no other."""

from dataclasses import replace

import numpy as np
from pytest import approx

from markets import Battery, Horizon, Load, Offer, Standalone
from markets.basics.digest import digest
from markets.kit.dispatch.alone import Alone
from markets.solvers import Solver
from tests.invented import LOSSLESS


def home(horizon):
    store = Battery(capacity_kwh=1, power_kw=1, initial_kwh=0, **LOSSLESS)
    return Offer(name="home", devices=[Load(power=[0, 1]), store]).on(horizon)


def test_an_equal_offer_is_not_solved_again():
    alone, horizon = Alone(Solver()), Horizon.of(2, [0.1, 0.3])
    (first,), (second,) = (alone.plans([home(horizon)], replace(horizon)) for _ in range(2))
    assert first is second


def test_prices_and_series_that_a_script_changes_in_place_are_solved_anew():
    market, horizon = Standalone(), Horizon.of(2, [0.1, 0.3])
    offer = home(horizon)
    assert market.clear([offer], horizon).objective == approx(0.1)
    horizon.buy[0] = 0.5
    assert market.clear([offer], horizon).objective == approx(0.3)
    power = np.array([0.0, 2.0])
    for kw, cost in ((2, 0.6), (3, 0.9)):
        power[1] = kw
        devices = offer.devices[0].replace(power=power), offer.devices[1]
        assert market.solve([offer.replace(devices=devices)], horizon).objective == approx(cost)


def test_a_digest_tells_content_apart_and_takes_nothing_unknown_for_equal():
    horizon = Horizon.of(2, [0.1, 0.3])
    assert digest(home(horizon), horizon) == digest(home(horizon), Horizon.of(2, [0.1, 0.3]))
    contents = [0, 0.5, "0", None, [0], [[0]], {"a": 0}, {"b": 0}, np.zeros(1), np.zeros((1, 1))]
    assert len(set(map(digest, contents))) == len(contents)
    unknown = object()
    assert digest(unknown) != digest(unknown)


def test_a_design_that_edits_own_schedules_changes_nobody_elses():
    market, horizon = Standalone(), Horizon.of(2, [0.1, 0.3])
    offers = [home(horizon)]
    market.own_schedules(offers, horizon).schedules[0][1].power[:] = 0
    assert market.own_schedules(offers, horizon).net_kw[0] == approx([-1, 0], abs=1e-6)
