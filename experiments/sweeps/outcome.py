"""What a sweep found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from scipy.special import stdtrit

from simulator import InputError
from simulator.results import folder as files

HEADLINE = ("cost", "standalone_cost", "gain", "peak_kw", "self_sufficiency", "gini")


@dataclass
class Sweep:
    """A row for each run, and summaries over replications."""

    name: str
    keys: list[str]
    runs: pd.DataFrame
    planned: int
    """The number of runs in the finished sweep."""
    currency: str = "EUR"
    notes: Sequence[str] = ()
    folder: Path | None = None
    _kept: dict[str, list[pd.DataFrame]] = field(default_factory=dict, repr=False)

    def summary(
        self,
        figures: Sequence[str] = HEADLINE,
        confidence: float = 0.95,
        against: int | None = None,
    ) -> pd.DataFrame:
        """For each point, each figure's mean with the ends of its Student confidence interval.

        With `against`, the figures are paired differences from the point of that number.
        """
        ok = self.runs[self.runs["status"] == "ok"]
        values = ok.set_index(["point", "replication"]).reindex(columns=list(figures))
        if against is not None:
            if against not in set(ok["point"]):
                raise InputError(f"point {against} has no finished run")
            values = values.sub(values.loc[against], level="replication")
        groups = values.groupby(level="point")
        mean, count = groups.mean(), groups.count()
        half = groups.sem() * stdtrit((count - 1).clip(lower=1), (1 + confidence) / 2)
        table = ok.groupby("point")[self.keys].first().assign(runs=groups.size())
        for figure in figures:
            table[figure] = mean[figure]
            table[f"{figure}_low"] = mean[figure] - half[figure]
            table[f"{figure}_high"] = mean[figure] + half[figure]
        return table

    def table(self, name: str) -> pd.DataFrame:
        """A table that the sweep was told to keep, from all runs, with the column `run`."""
        parts = self._kept.get(name, [])
        if self.folder:
            paths = (
                self.folder / f"{name}.parquet" / f"part-{run:06}.parquet"
                for run in self.runs["run"]
            )
            parts = [files.read_table(path) for path in paths if path.exists()]
        if not parts:
            raise InputError(f'no run kept a table "{name}". Name it under tables in the sweep.')
        return pd.concat(parts).sort_values("run", kind="stable", ignore_index=True)

    @classmethod
    def load(cls, folder: Path) -> "Sweep":
        about, stored = files.read_manifest(folder / "sweep.json"), folder / "runs.parquet"
        columns = ["run", "point", *about["keys"], "replication", "seed", "status", "error"]
        runs = files.read_table(stored) if stored.exists() else pd.DataFrame(columns=columns)
        return cls(
            about["name"],
            about["keys"],
            runs,
            about["runs"],
            about["currency"],
            about["notes"],
            folder,
        )
