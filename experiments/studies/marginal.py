"""The example of Savelli et al., and what the sharing rule does on a street."""

import pandas as pd

from experiments.catalogue import example
from experiments.studies import Study
from simulator import load_scenario, simulate

PAPER = {"consumer": (0.882, 0.990), "prosumer": (0.102, 0.210), "store": (-0.353, 0.0)}


def run() -> Study:
    costs = simulate(example("three-members")).by_member()
    rows = [
        (name, costs.cost[name], cost, costs.standalone_cost[name], alone)
        for name, (cost, alone) in PAPER.items()
    ]
    columns = ["member", "cost", "cost_in_paper", "standalone_cost", "standalone_cost_in_paper"]
    table = pd.DataFrame(rows, columns=columns)
    rules = pd.DataFrame(
        {"sharing": rule}
        | simulate(load_scenario(example("street"), {"market.sharing": rule})).summary()
        for rule in ("max_min", "proportional")
    )[["sharing", "gain", "smallest_gain", "members_worse_off", "gini"]]
    worst = (table["cost"] - table["cost_in_paper"]).abs().max()
    return Study(
        title="Marginal pricing with a shared peak",
        source='Savelli et al., "A Local Market Model for Community Microgrids"',
        finding=f"The three members' costs are within {worst:.4f} of the paper's table.",
        differences="The example uses the paper's own data. The paper's Belgian case is not "
        "public, so an invented street stands in for it.",
        tables={"The illustrative example": table, "Sharing rules on the street": rules},
        plotted={"The illustrative example": ["EUR", "cost", "cost_in_paper"]},
    )
