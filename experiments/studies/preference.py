"""Onugha's three communities: the rules for wishes, robust plans, and ancillary services."""

from typing import Any

import pandas as pd

from experiments.catalogue import example
from experiments.parallel import for_each
from experiments.studies import Study
from simulator import Results, load_scenario, simulate

COMMUNITIES = {
    "preference-1": ["prosumer"],
    "preference-2": ["consumer", "producer"],
    "preference-3": ["prosumer", "consumer", "wind"],
}
RULES = None, "price", "weather", "availability"
# Tables 4.2, 4.4 and 4.5: the cost of a day with no wishes and under each rule, and QoT.
THESIS = {
    "preference-1": [(113.81, 0.45), (113.69, 0.63), (106.90, 0.64), (117.16, 0.51)],
    "preference-2": [(211.32, 0.53), (189.68, 0.64), (175.64, 0.69), (213.09, 0.61)],
    "preference-3": [(639.75, 0.73), (514.63, 0.61), (550.98, 0.68), (545.52, 0.71)],
}
SERVICES = {
    "reserve": {"price": 0.06, "max_kw": 35, "called": 0.13},
    "regulation": {"price": 0.054, "max_kw": 70, "called": 0.13},
    "renewable_share": 0.1,
}
PLANS: dict[str, dict[str, Any]] = {
    "opportunistic": {"market.uncertainty": {"stance": "opportunistic", "deviation": 0.1}},
    "deterministic": {},
    "robust": {"market.uncertainty": {"stance": "robust", "deviation": 0.1}},
    "with_services": {"market.ancillary": SERVICES},
    "with_protected_services": {
        "market.ancillary": SERVICES | {"price_deviation": 0.2, "price_budget": 12}
    },
}


def _day(community: str, overrides: dict[str, Any]) -> Results:
    return simulate(load_scenario(example(community), overrides))


def _under_each_rule(community: str) -> list[tuple]:
    rows, wishers = [], COMMUNITIES[community]
    for rule, (cost, qot) in zip(RULES, THESIS[community], strict=True):
        wishes = rule and {
            "buy": {"rule": rule},
            "sell": {"utility": "perfect_complements", "rule": rule},
        }
        results = _day(community, {f"members.{name}.preferences": wishes for name in wishers})
        ours = results.table("preference_indices")["qot_consumption"].mean()
        rows.append((community, rule or "no wishes", results.summary()["cost"], cost, ours, qot))
    return rows


def _both_experiments(community: str) -> tuple[list[tuple], dict[str, Any]]:
    planned = {
        name: _day(community, change).clearings["objective"].sum() for name, change in PLANS.items()
    }
    return _under_each_rule(community), {"community": community} | planned


def run() -> Study:
    found = for_each(_both_experiments, {name: name for name in COMMUNITIES}).values()
    columns = ["community", "rule", "cost", "cost_in_thesis", "QoT", "QoT_in_thesis"]
    rules = pd.DataFrame([row for rows, _ in found for row in rows], columns=columns)
    table = pd.DataFrame([plan for _, plan in found])
    dearer = 100 * (table["robust"] / table["deterministic"] - 1)
    return Study(
        title="Wishes, robust plans and ancillary services",
        source='Onugha, "Consumer-Centric Community Electricity Markets with '
        "Agents' Utility Maximization\"",
        finding=f"Planning for deviations of 10 % costs {dearer.min():.0f} to {dearer.max():.0f} "
        "% more. Wishes restrict trade, so no rule is cheaper here than having none.",
        differences="Tariffs, stores and the numbers of members are the thesis's. Loads are "
        "SimBench profiles, and fuel and service prices are invented. The thesis counts grid "
        "trade twice in its objective, and we once. It reports some rules as cheaper than no "
        "wishes, and protected profits above unprotected ones. Our model can give neither.",
        tables={"Rules for wishes": rules, "Planned cost": table},
        plotted={"Planned cost": ["cost of a day", *PLANS]},
    )
