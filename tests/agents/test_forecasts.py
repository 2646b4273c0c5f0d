import numpy as np
import pytest
from pytest import approx

from agents import Forecast, Outlook
from markets import Horizon, OfferError
from simulator import simulate
from tests.invented import load, member, pv, scenario

RUN = Horizon.of(24 * 300, 0.3)


def planned(results, name):
    return results.devices.query("member == @name")["planned_kw"].to_numpy()


def test_persistence_never_sees_the_future():
    rng = np.random.default_rng(0)
    demand = rng.uniform(1, 2, 96)

    def plan(series):
        return planned(
            simulate(scenario([member("a", load(series))], days=4, forecast="persistence")), "a"
        )

    base = plan(demand)
    assert -base[72:] == approx(np.r_[demand[48:58], demand[34:48]])
    for day in range(4):
        gate = max(24 * day - 14, 0)
        changed = plan(np.r_[demand[:gate], rng.uniform(5, 6, 96 - gate)])
        assert (changed[: 24 * day + 24] == base[: 24 * day + 24]).all()


def errors(name, kind, hours_ahead=14):
    def one(day):
        slots = RUN.window(RUN.days[day])
        outlook = Outlook(
            np.ones(RUN.slots), slots.first - hours_ahead, slots, RUN, day, name, kind, kind, 0
        )
        return Forecast.select({"type": "noisy", "error": 0.1}).predict(outlook) - 1

    return np.array([one(day) for day in range(300)])


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def test_noise_has_its_size_its_memory_and_shares_the_weather():
    own = errors("a", "load")
    assert (own.mean(), own.std()) == approx((0, 0.1), abs=0.006)
    assert correlation(own[:, 4:], own[:, :-4]) == approx(np.exp(-1), abs=0.06)
    assert correlation(own, errors("b", "load")) == approx(0, abs=0.06)
    assert correlation(errors("a", "pv"), errors("b", "pv")) == approx(0.8, abs=0.04)


def test_the_same_error_shrinks_as_delivery_nears():
    far, near = errors("a", "load"), errors("a", "load", hours_ahead=0)
    assert near[:, 2] == approx(far[:, 2] * np.sqrt(3 / 12))


def test_adding_a_member_or_changing_the_market_leaves_the_others_draws_alone():
    members = [member("b", load({"profile": "household"}), pv({"profile": "pv"}), count=2)]
    before = simulate(scenario(members, forecast="noisy"))
    after = simulate(scenario([member("a", load(1)), *members], "auction", forecast="noisy"))
    assert (planned(before, "b-2") == planned(after, "b-2")).all()
    assert (
        planned(before, "b-2")
        != planned(simulate(scenario(members, forecast="noisy", seed=1)), "b-2")
    ).any()


def test_a_forecast_of_the_wrong_length_is_refused_by_name():
    class Short(Forecast):
        def predict(self, outlook):
            return [1.0]

    with pytest.raises(OfferError, match='"a": the Short forecast must give 24 finite values'):
        simulate(scenario([member("a", load(1), forecast=Short())]))
