"""The same community's least-cost problem in PyPSA, solved by HiGHS."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from benchmarks.communities import FEE
from markets import Battery, Horizon
from markets.kit.modelling.model import given_kw
from simulator import Scenario

_AMPLE_KW = 1e4
_QUIET: dict[str, Any] = {
    "solver_name": "highs",
    "io_api": "direct",
    "output_flag": False,
    "log_to_console": False,
}

logging.disable(logging.WARNING)  # Importing PyPSA turns every library's log on.
warnings.filterwarnings("ignore", category=FutureWarning)


def _demand(scenario: Scenario, day: Horizon) -> pd.DataFrame:
    """Each member's load less its PV."""
    return pd.DataFrame({m.name: -given_kw(m.on(day), day.hours) for m in scenario.members})


def build(scenario: Scenario, day: Horizon) -> Any:
    """A bus for each member, with links to the community and to the grid."""
    network, demand = pypsa.Network(), _demand(scenario, day)
    network.set_snapshots(range(day.slots))
    network.snapshot_weightings *= day.hours
    names = demand.columns
    network.add("Bus", [*names, "community", "grid"])
    network.add("Load", names, bus=names, p_set=demand)
    ways = {"buys": ("community", names), "sells": (names, "community")}
    for way, (start, end) in (ways | {"exports": (names, "grid")}).items():
        cost = FEE if way in ways else -day.sell[0]
        network.add("Link", names + way, bus0=start, bus1=end, p_nom=_AMPLE_KW, marginal_cost=cost)
    prices = pd.DataFrame(np.tile(day.buy, (len(names), 1)).T, columns=names + "imports")
    network.add(
        "Link", prices.columns, bus0="grid", bus1=names, p_nom=_AMPLE_KW, marginal_cost=prices
    )
    network.add("Generator", "peak", bus="grid", p_nom_extendable=True, capital_cost=day.peak)
    network.add("Generator", "sink", bus="grid", p_nom=_AMPLE_KW, p_min_pu=-1, p_max_pu=0)
    stores = {m.name: d for m in scenario.members for d in m.devices if isinstance(d, Battery)}
    network.add(
        "StorageUnit",
        list(stores),
        bus=list(stores),
        p_nom=[store.power_kw for store in stores.values()],
        max_hours=[store.capacity_kwh / store.power_kw for store in stores.values()],
        efficiency_store=[store.charge_efficiency for store in stores.values()],
        efficiency_dispatch=[store.discharge_efficiency for store in stores.values()],
    )
    return network


def rebuilt(scenario: Scenario, day: Horizon) -> float:
    """A day's cost from a new network."""
    network = build(scenario, day)
    network.optimize(**_QUIET)
    return float(network.objective)


class Resolved:
    """PyPSA's fastest use: one network and one model, of which only the right-hand side changes."""

    def __init__(self, scenario: Scenario, day: Horizon) -> None:
        self._scenario, self._model = scenario, build(scenario, day).optimize.create_model()

    def cost(self, day: Horizon) -> float:
        demand = _demand(self._scenario, day)
        for name in self._model.constraints:
            if name.endswith("nodal_balance"):
                balance = self._model.constraints[name]
                sides = balance.rhs.transpose("snapshot", ...)
                buses = sides.coords[sides.dims[1]].to_numpy()
                balance.rhs = sides.copy(data=demand.reindex(columns=buses, fill_value=0.0))
        self._model.solve(**_QUIET)
        return float(self._model.objective.value)
