"""Makes simbench.parquet from the SimBench package: `python simulator/profiles/extract.py`.

Needs `pip install simbench`, which the simulator itself does not.
"""

from importlib.resources import files
from pathlib import Path

import pandas as pd

LOADS = {
    **{name: name for name in ("H0-A", "H0-B", "H0-C", "H0-G", "H0-H", "H0-L")},
    **{name: name for name in ("G0-A", "G1-A", "G2-A", "G3-A", "G4-A", "L0-A")},
    "HP-air": "Air_Parallel_2",
    "HP-soil": "Soil_Alternative_2",
}
RENEWABLES = [*(f"PV{number}" for number in range(1, 9)), "WP3", "WP4", "WP7"]


def _read(name: str) -> pd.DataFrame:
    """A table with 96 rows a day by the clock, also on the days on which the clock changes."""
    path = files("simbench") / "networks" / "1-complete_data-mixed-all-2-sw" / name
    table = pd.read_csv(str(path), sep=";", index_col="time")
    table.index = pd.to_datetime(table.index, format="%d.%m.%Y %H:%M")
    return table.groupby(level=0).mean().asfreq("15min").ffill()


def main() -> None:
    loads, renewables = _read("LoadProfile.csv"), _read("RESProfile.csv")
    columns = {name: loads[f"{source}_pload"] for name, source in LOADS.items()}
    table = pd.DataFrame(columns | {name: renewables[name] for name in RENEWABLES})
    thousandths = (table.clip(lower=0) * 1000).round().astype("int16")
    target = Path(__file__).with_name("simbench.parquet")
    thousandths.to_parquet(target, index=False, compression="zstd", compression_level=19)


if __name__ == "__main__":
    main()
