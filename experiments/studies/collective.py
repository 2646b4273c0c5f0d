"""Table I of Moret and Pinson: 15 prosumers under each of the manager's agreements."""

from typing import Any

import pandas as pd

from experiments.catalogue import example
from experiments.parallel import for_each
from experiments.studies import Study
from simulator import load_scenario, simulate

LINKS = [
    {"between": ["north", "east"], "fee": 0.02},
    {"between": ["north", "west"], "fee": 0.05},
    {"between": ["east", "west"], "fee": 0.01},
]
AGREEMENTS: dict[str, dict[str, Any]] = {
    "individual": {"market": "standalone"},
    "market": {},
    "autonomy": {"market.import_penalty": 0.3, "market.export_penalty": 0.3},
    "largest importer": {"market.max_importer_penalty": 1.0},
    "peak shaving": {"market.peak_penalty": 1.0},
    "neighbourhoods": {"market.links": LINKS},
}
PAPER = pd.DataFrame(
    {
        "agreement": list(AGREEMENTS),
        "cost": [5245.30, 1577.43, 4064.28, 1568.28, 1626.01, 1836.93],
        "grid_import_kwh": [55520.0, 16710, 13780, 16600, 16650, 18170],
        "grid_export_kwh": [45490.0, 11770, 5440, 11750, 11730, 13370],
        "qos": [None, 0.54, 0.56, 0.57, 0.53, 0.52],
        "qoe": [0.15, 0.95, 0.91, 0.45, 0.93, 0.81],
        "mim": [0.0, 0.0, 0.0, 1.0, 0.01, 0.0],
    }
)


def run() -> Study:
    central = load_scenario(example("collective"), {"market.method": "central"})
    scenarios = {name: load_scenario(central, overrides) for name, overrides in AGREEMENTS.items()}
    results = for_each(simulate, {"negotiated": load_scenario(example("collective"))} | scenarios)
    negotiated = results.pop("negotiated")
    figures = {name: run.summary() for name, run in results.items()}
    ours = pd.DataFrame(figures).T.rename_axis("agreement")
    gap = abs(negotiated.summary()["cost"] - ours["cost"]["market"])

    def change(figure: str, agreement: str, base: str = "market") -> str:
        return f"{ours[figure][base]:.2f} to {ours[figure][agreement]:.2f}"

    return Study(
        title="Energy collectives",
        source='Moret and Pinson, "Energy Collectives: a Community and Fairness based Approach '
        'to Future Electricity Markets"',
        finding=f"Trading together takes the cost from {change('cost', 'market', 'individual')}. "
        f"Autonomy takes imports from {change('grid_import_kwh', 'autonomy')} kWh, the importer "
        f"penalty MiM from {change('mim', 'largest importer')}, and peak shaving the peak from "
        f"{change('peak_kw', 'peak shaving')} kW. ADMM ends {gap:.1e} from the central cost.",
        differences="The paper runs a year of Australian homes and prices, with random cost "
        "curves that it did not publish. Ours is a week of SimBench profiles and invented "
        "prices, with curves drawn in the same way. The order of the rows can be compared, and "
        "their sizes cannot. Our costs leave out the penalties, which nobody pays.",
        tables={
            "Our week": ours.reset_index()[[*PAPER.columns, "peak_kw"]],
            "The paper's year": PAPER,
        },
        plotted={"Our week": ["kWh", "grid_import_kwh", "grid_export_kwh"]},
    )
