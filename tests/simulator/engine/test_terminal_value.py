"""What a store holds at the end of a plan has a value, but none that is worth a purchase."""

import numpy as np
import pytest
from pytest import approx

from simulator import load_scenario, simulate
from tests.invented import LOSSLESS, battery, car, case, load, member, pv, scenario
from tests.whole_week import least_cost

DAYS = 365
HOUR = np.arange(24 * DAYS) % 24
TARIFFS = {
    "flat": np.full(len(HOUR), 0.35),
    "time of use": np.select([HOUR < 6, (HOUR >= 17) & (HOUR < 21)], [0.2, 0.45], 0.32),
}


def ahead(members, market="standalone", days=5, **keys):
    data = scenario(members, market, days=days, **keys)
    data["time"] |= {"start": "2024-01-01", "look_ahead": "24h"}
    return data


def test_a_large_battery_does_as_well_as_one_that_stores_every_surplus():
    assert 16.17 - 0.01 < case("faults/plan-large-battery").summary()["cost"] <= 16.25


@pytest.mark.parametrize(
    "store", [battery(30, 30), car(trips=[], initial_kwh=0, power_kw=30, discharge_kw=5)]
)
def test_a_surplus_is_kept_for_demand_beyond_the_plan(store):
    """Monday's 24 kWh of sun serve Friday's load."""
    home = member("a", pv([24] + [0] * 119), load([0] * 96 + [1] * 24), store | LOSSLESS)
    assert simulate(ahead([home])).summary()["cost"] == approx(0, abs=1e-6)


@pytest.mark.parametrize("market", ["standalone", pytest.param("marginal", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "tariff",
    [{}, {"buy": {"periods": {"00:00": 0.06, "06:00": 0.5}}}, {"buy": 0.08, "sell": 0}],
    ids=["common", "cheap nights", "cheaper than the common one"],
)
def test_no_store_buys_from_the_grid_for_its_terminal_value(market, tariff):
    home = member("a", battery(30, **LOSSLESS), car(trips=[]), tariff=tariff)
    assert simulate(ahead([home], market, days=4)).summary()["grid_import_kwh"] == approx(0)


def profile(**series):
    loaded = load_scenario(ahead([member("a", load(series))], days=DAYS))
    return loaded.members[0].devices[0].power.tolist()


def year(kind):
    """A home uses 4.1 kWh a day, so 13 kWh last for three days."""
    demand, sun = (
        load(profile(profile="H0-A", annual_kwh=1500)),
        pv(profile(profile="PV3", scale=5)),
    )
    if kind == "shared":
        store = member("store", battery(26, 10, initial_kwh=0), shared=True)
        return [member("a", demand, sun), member("b", demand), store], "marginal"
    tank = {"type": "heat_pump", "max_kw": 3, "cop": 3, "tank_kwh": 60, "tank_loss": 0.002}
    stores = {
        "small": battery(4, 3, initial_kwh=0),
        "large": battery(13, 5, initial_kwh=0),
        "half full": battery(13, 5, initial_kwh=7, wear_cost=0.01),
        "tank": tank | {"heat_kw": profile(profile="heat_pump", annual_kwh=4000)},
    }
    return [member("a", demand, sun, stores[kind])], "standalone"


@pytest.mark.slow
@pytest.mark.parametrize("tariff", TARIFFS)
@pytest.mark.parametrize("kind", ["small", "large", "half full", "shared", "tank"])
def test_a_day_s_look_ahead_is_within_0_7_percent_of_the_year_s_optimum(kind, tariff):
    (members, market), buy = year(kind), TARIFFS[tariff]
    results = simulate(ahead(members, market, DAYS, buy=buy.tolist(), sell=0.06))
    best = least_cost(members, buy, np.full(len(buy), 0.06), 0)
    flows = results.flows.groupby("time")[["grid_import_kwh", "grid_export_kwh"]].sum()
    turnover = flows["grid_import_kwh"] @ buy + flows["grid_export_kwh"].sum() * 0.06
    assert -1e-4 < results.summary()["cost"] - best < 0.007 * turnover
