"""Three microgrids on the 33-bus feeder: the deterministic, robust and islanded cases."""

from typing import Any

import pandas as pd

from experiments.catalogue import example
from experiments.parallel import for_each
from experiments.studies import Study
from simulator import load_scenario, simulate

CASES: dict[str, dict[str, Any]] = {
    "price-taking": {"market.bidding": "price_taking"},
    "joint": {},
    "joint, robust": {"market.price_uncertainty": 0.1},
    "joint, islanded 17 to 19 h": {"market.islanding": [17, 18]},
    "joint, the paper's bid rule": {"market.bid_rule": "paper"},
    "best response": {"market.bidding": "best_response"},
}
# Table I of the paper: the three microgrids' total cost, and the market's.
PAPER = {
    "joint": (9006 + 7214.9 + 3081.3, -12802),
    "joint, robust": (8783.5 + 6941.2 + 3286.2, -5239),
}


def run() -> Study:
    rows, by_source = [], {}
    scenarios = {name: load_scenario(example("feeder-33"), keys) for name, keys in CASES.items()}
    for name, results in for_each(simulate, scenarios).items():
        table = results.table("market_results").set_index(["entity", "source"])
        market = table["cost"]["market"].sum()
        microgrids_in_paper, market_in_paper = PAPER.get(name, (float("nan"),) * 2)
        rows.append(
            {
                "case": name,
                "microgrids_cost": table["cost"].sum() - market,
                "microgrids_cost_in_paper": microgrids_in_paper,
                "market_cost": market,
                "market_cost_in_paper": market_in_paper,
                "status": results.clearings["status"][0],
            }
        )
        if name in PAPER:
            by_source[name] = table[["cost", "energy_kwh"]]
    cases = pd.DataFrame(rows)
    cost = cases.set_index("case")["microgrids_cost"]
    return Study(
        title="Microgrids that make the price",
        source='Wu et al., "A Pool Strategy of Microgrid in Power Distribution Electricity Market"',
        finding=f"Bidding jointly changes the microgrids' cost from {cost['price-taking']:,.2f} "
        f"to {cost['joint']:,.2f}. Robust prices change it to {cost['joint, robust']:,.2f}; in "
        "the paper they lower it by 1.5 %.",
        differences="The feeder is the paper's. Its generators, loads and prices are not in the "
        "paper, so ours are invented, and are in other units of money. Only the direction of a "
        "change can be compared.",
        tables={
            "Cases": cases,
            "Cost and energy by source": pd.concat(by_source, names=["case"]).reset_index(),
        },
        plotted={"Cases": ["EUR", "microgrids_cost"]},
    )
