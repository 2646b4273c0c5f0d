from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pytest import approx

from agents import Policy
from experiments import environment, gymnasium_environment
from simulator import InputError, load_scenario, simulate
from tests.every_market import BUILT_IN
from tests.invented import battery, costs, generator, load, member, pv, scenario
from tests.markets.network.feeders import line


def town(market="marginal", days=3, **keys):
    sellers = member("seller", generator(4, 0.1), count=2, bus=2)
    homes = member("home", load({"uniform": [5, 7]}), bus=2)
    network = {"feeder": {"base_kv": 0.4, "lines": [line(1, 2, 0.01)]}}
    return scenario([sellers, homes], market, days=days, network=network, **keys)


def test_pettingzoos_own_tests_pass():
    parallel_api_test(environment(town(forecast="noisy"), ["seller"]), num_cycles=5)
    parallel_seed_test(lambda: environment(town(forecast="noisy"), ["seller"]), num_cycles=3)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_gymnasiums_own_test_passes():
    check_env(gymnasium_environment(town(forecast="noisy"), "seller-1"), skip_render_check=True)


def test_each_reward_is_what_brute_force_gives_for_that_action():
    actions = [(0, 0), (1, 0), (1, 0), (0, 0.9), (0.5, 0.5)]
    env = gymnasium_environment(town(days=len(actions)), "seller-1")
    env.reset()
    for day, (markup, share) in enumerate(actions):
        behaviour = [
            {"type": "markup", "markup": markup},
            {"type": "withholding", "fraction": share},
        ]
        fixed = town(days=1)
        fixed["members"][:1] = [
            member("seller-1", generator(4, 0.1), bus=2, behaviour=behaviour),
            member("seller-2", generator(4, 0.1), bus=2),
        ]
        alone = simulate(fixed)
        _, reward, terminated, truncated, info = env.step((markup, share))
        assert reward == approx(costs(alone, "gain")["seller-1"], abs=1e-6)
        assert (terminated, truncated, info["day"]) == (False, day == len(actions) - 1, day)


class Restless(Policy):
    """Its action depends on all that it observes."""

    def act(self, observation):
        return np.round(abs(observation).sum() * np.array([7, 3]) % 1, 1)


def assert_alike_in_a_scenario(data):
    env = environment(data, ["seller"])
    observations, _ = env.reset()
    while env.agents:
        observations, *_ = env.step({name: Restless().act(o) for name, o in observations.items()})
    expected = simulate(load_scenario(data, {"members.seller.behaviour": Restless()}))
    for table, column in (("bills", "cost"), ("behaviour", "value"), ("devices", "power_kw")):
        ours = env.results().table(table)[column].to_numpy()
        assert ours == approx(expected.table(table)[column], abs=1e-9)


@pytest.mark.parametrize(
    "market",
    [
        m if m in ("auction", "distribution") else pytest.param(m, marks=pytest.mark.slow)
        for m in BUILT_IN
    ],
)
def test_under_every_market_a_policy_does_in_a_scenario_what_it_did_in_training(market):
    market = {"type": market} | ({"effort": 0.01} if market == "supply_demand" else {})
    assert_alike_in_a_scenario(town(market))


def test_so_it_does_with_errors_gates_look_ahead_and_others_who_learn_and_adopt():
    data = town(forecast="noisy", gates={"intraday": ["08:00", "16:00"]}, peak=0.2)
    data["time"] = {
        "start": "2024-10-25",
        "days": 4,
        "timezone": "Europe/Berlin",
        "look_ahead": "6h",
    }
    data["members"][0]["devices"].append(battery(wear_cost=0.01))
    adopting = {"type": "adopting", "innovation": 0.5, "device": pv(1)}
    data["members"].append(
        member("other", generator(1, 0.2), bus=2, behaviour=["roth_erev", adopting])
    )
    assert_alike_in_a_scenario(data)


def test_episodes_differ_and_repeat_with_their_seed():
    def rewards(seed):
        env = gymnasium_environment(town(days=1), "home")
        return [(env.reset(seed=each), env.step((0, 0)))[1][1] for each in (seed, None)]

    first, second = rewards(4)
    assert first != second and rewards(4) == [first, second]


@pytest.mark.parametrize("days", [1, 3])
def test_the_last_observation_is_the_one_that_a_longer_run_gives_after_that_step(days):
    def observations(length):
        env = environment(town(days=length), ["seller"])
        env.reset()
        for day in range(days):
            seen, *_ = env.step({"seller-1": (0.5 * day, 0), "seller-2": (1 - 0.25 * day, 0.1)})
        return seen["seller-1"]

    last = observations(days)
    assert last[0] == days and last == approx(observations(days + 1))


def test_a_copy_goes_on_as_the_original_would_and_leaves_it_alone():
    env = gymnasium_environment(town(forecast="noisy"), "seller-1")
    env.reset(seed=5)
    env.step((1, 0.2))
    twin, other = deepcopy(env), deepcopy(env)
    _, other_reward, *_ = other.step((0, 1))
    (ours, reward, *_), (theirs, twins_reward, *_) = env.step((0.5, 0)), twin.step((0.5, 0))
    assert (ours == theirs).all() and reward == twins_reward != other_reward
    assert env.results().bills.equals(twin.results().bills)


def test_gymnasium_makes_it_with_no_render_mode_and_any_other_is_refused():
    spec = gymnasium.envs.registration.EnvSpec("Town-v0", "experiments:gymnasium_environment")
    env = gymnasium.make(spec, scenario=town(days=1), learner="home", render_mode=None)
    env.reset()
    assert env.step(np.zeros(2, dtype=np.float32))[3] and env.unwrapped.render() is None
    with pytest.raises(InputError, match="render_mode must be None"):
        gymnasium_environment(town(), "home", render_mode="human")


def test_a_wrong_name_or_action_is_refused():
    with pytest.raises(InputError, match=r'no member "seler". Did you mean "seller"'):
        environment(town(), ["seler"])
    env = environment(town(), ["home"])
    with pytest.raises(InputError, match="Call reset"):
        env.step({"home": (0, 0)})
    env.reset()
    for action in ((3, 0), (0, np.nan), (0,), None):
        with pytest.raises(InputError, match="mark-up from 0 to 2"):
            env.step({"home": action})
