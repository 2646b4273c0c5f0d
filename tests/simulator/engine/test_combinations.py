"""Options drawn together at random, since faults hide where features meet."""

import numpy as np
import pytest

from simulator import simulate
from tests.invented import assert_balanced, random_members, scenario
from tests.marks import slow_after

SERVICES = {"reserve": {"price": 0.03, "called": 0.1}, "regulation": {"price": 0.02, "max_kw": 5}}
MARKETS = [
    {"type": "marginal", "ancillary": SERVICES},
    {"type": "marginal", "search": "all_optima"},
    {"type": "collective", "max_importer_penalty": 0.3},
    {"type": "collective", "ancillary": SERVICES | {"renewable_share": 0.1}},
    {"type": "preference", "uncertainty": {"budget": 1.5}},
    {"type": "auction", "pricing": "pay_as_bid"},
    {"type": "supply_demand_ratio", "announcements": 2},
]


@pytest.mark.parametrize("market", slow_after(3, range(len(MARKETS))))
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 8))]
)
def test_energy_and_money_balance(market, seed):
    rng = np.random.default_rng([seed, market])

    def pick(*options):
        return options[rng.integers(len(options))]

    members = random_members(seed, 7, kinds=("battery", "generator", "flexible", "ev"))
    for each in members:
        each["behaviour"] = pick("truthful", "truthful", "markup", "withholding", "inattentive")
        each["connection_kw"] = pick(None, 12)
        each["preferences"] = pick(None, {"buy": {"rule": "price"}, "sell": {"community": 0.8}})
    options = MARKETS[market] | {"fee": pick(0, 0.01, 0.15)}
    data = scenario(members, options, days=2, peak=pick(0, 0.2), forecast=pick("perfect", "noisy"))
    data["time"] |= {"start": pick("2024-03-30", "2024-10-26"), "timezone": "Europe/Berlin"}
    assert_balanced(simulate(data | {"gates": {"intraday": pick([], ["11:00"])}}))
