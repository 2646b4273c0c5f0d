"""Table 4 of Foroozandeh et al.: 100 homes with and without the community, under three tariffs."""

import pandas as pd

from experiments.catalogue import example
from experiments.parallel import for_each
from experiments.studies import Study
from simulator import load_scenario, simulate

TARIFFS = {
    "flat": {"00:00": 0.155},
    "two-rate": {"08:00": 0.19, "22:00": 0.10},
    "three-rate": {
        "08:00": 0.17,
        "09:00": 0.226,
        "11:00": 0.17,
        "18:00": 0.226,
        "21:00": 0.17,
        "22:00": 0.103,
    },
}
# The homes' profit without and with the community, the producers' profit, and seconds.
PAPER = {
    "flat": (-510.66, -463.98, 15.74, 251),
    "two-rate": (-456.48, -426.40, 9.55, 274),
    "three-rate": (-447.66, -364.66, 2.17, 300),
}


def run() -> Study:
    tables, rows = {}, []
    scenarios = {
        name: load_scenario(example("hundred-homes"), {"tariff.buy": {"periods": periods}})
        for name, periods in TARIFFS.items()
    }
    for name, results in for_each(simulate, scenarios).items():
        table = tables[name] = results.with_and_without()
        without, with_, producers, seconds = PAPER[name]
        profit = table["profit"]
        rows.append(
            {
                "tariff": name,
                "saving": 100 * (1 - profit["with", "homes"] / profit["without", "homes"]),
                "saving_in_paper": 100 * (1 - with_ / without),
                "producers_profit": profit["with", "producers"],
                "producers_profit_in_paper": producers,
                "seconds": results.clearings["seconds"].sum(),
                "seconds_in_paper": seconds,
            }
        )
    savings = pd.DataFrame(rows)
    return Study(
        title="Prices from supply and demand",
        source='Foroozandeh et al., "A MBNLP Method for Centralized Energy Pricing and '
        'Scheduling in Local Energy Community"',
        finding=f"Homes save {savings['saving'].min():.0f} to {savings['saving'].max():.0f} % of "
        f"their cost, against {savings['saving_in_paper'].min():.0f} to "
        f"{savings['saving_in_paper'].max():.0f} % in the paper.",
        differences="The paper's loads, trips and tariff levels are not published. Ours are "
        "SimBench profiles and invented cars and prices, in the paper's numbers of homes, EVs "
        "and CHPs. So the figures can agree in kind only. The paper's seconds are from another "
        "machine and solver.",
        tables={
            "Homes' saving in per cent": savings,
            "Cost, income and profit": pd.concat(tables, names=["tariff"]).reset_index(),
        },
        plotted={"Homes' saving in per cent": ["%", "saving", "saving_in_paper"]},
    )
