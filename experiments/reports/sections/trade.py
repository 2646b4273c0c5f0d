"""Who trades with whom."""

import numpy as np
import pandas as pd

from experiments.reports.components.charts import chart, heat
from experiments.reports.components.formatting import ticks
from experiments.reports.components.layout import Section
from simulator import Results

_MOST_NAMED = 15
_OTHERS = "all others"


def _named(volumes: pd.Series) -> pd.Series:
    """Each trader's place on an axis, from the largest. The smallest share the last place."""
    names = volumes[volumes > 0].sort_values(ascending=False, kind="stable").index
    most = _MOST_NAMED + (len(names) == _MOST_NAMED + 1)
    return pd.Series(np.minimum(np.arange(len(names)), most), names)


def _axis(places: pd.Series) -> list[str]:
    counts = places.value_counts()
    firsts = places.drop_duplicates()
    return [str(name) if counts[place] == 1 else _OTHERS for name, place in firsts.items()]


def _pooled(results: Results, sellers: pd.Series, buyers: pd.Series) -> np.ndarray:
    """In each slot, every buyer gets the same mix of what all sellers gave."""
    kwh = np.zeros((sellers.max() + 1, buyers.max() + 1))
    for flows in results.in_parts("flows"):
        slot, times = pd.factorize(flows["time"])
        sides = []
        for places, column in ((sellers, "community_export_kwh"), (buyers, "community_import_kwh")):
            sums = np.zeros((places.max() + 1, len(times)))
            place = flows["member"].map(places).fillna(0).to_numpy(dtype=int)
            np.add.at(sums, (place, slot), flows[column].to_numpy())
            sides.append(sums)
        sold, bought = sides
        total = sold.sum(axis=0)
        kwh += (sold / np.where(total > 0, total, 1)) @ bought.T
    return kwh


def _bilateral(results: Results) -> pd.Series:
    """The kWh of each pair, over all gates."""
    parts = [p.groupby(["seller", "buyer"])["kwh"].sum() for p in results.in_parts("trades")]
    return pd.concat(parts).groupby(["seller", "buyer"]).sum()


def sections(results: Results, energies: pd.DataFrame) -> list[Section]:
    """`energies` are each member's totals of the table `flows`."""
    pairs = _bilateral(results) if "trades" in results.names else None
    if pairs is None:
        sold, bought = energies["community_export_kwh"], energies["community_import_kwh"]
    else:
        sold, bought = (pairs.groupby(side).sum() for side in ("seller", "buyer"))
    sellers, buyers = _named(sold), _named(bought)
    if sellers.empty or buyers.empty:
        return []
    if pairs is None:
        kwh = _pooled(results, sellers, buyers)
        text = (
            "Members trade through a pool, which has no pairs. So each slot's sales are "
            "attributed to its buyers in proportion to what they bought."
        )
    else:
        rows = pairs[pairs > 0].reset_index()
        kwh = np.zeros((sellers.max() + 1, buyers.max() + 1))
        np.add.at(kwh, (rows["seller"].map(sellers), rows["buyer"].map(buyers)), rows["kwh"])
        text = "These are the trades that were agreed at the gates, before any forecast error."
    figure = chart("Energy from each seller to each buyer", "Seller", "Buyer", 210 + 26 * len(kwh))
    figure.update_xaxes(type="category", tickangle=-90, dtick=1, tickfont_size=10)
    figure.update_yaxes(type="category", autorange="reversed", dtick=1, tickfont_size=10)
    across = [name.replace("<br>", " ") for name in ticks(_axis(buyers), 9)]
    heat(figure, "Energy (kWh)", kwh, x=across, y=ticks(_axis(sellers), 14))
    return [Section("Who trades with whom", text, {"partners": figure})]
