"""Opens a folder of results, of whichever kind."""

import os
from pathlib import Path
from typing import TypeAlias

from experiments.comparison import Comparison
from experiments.studies import Study
from experiments.sweeps import Sweep
from simulator import Results, load_results

Outcome: TypeAlias = Results | Comparison | Sweep | Study


def load(folder: str | os.PathLike[str]) -> Outcome:
    """The `Results`, `Comparison`, `Sweep` or `Study` that a `folder` holds."""
    path = Path(folder)
    for manifest, kind in (("comparison", Comparison), ("sweep", Sweep), ("study", Study)):
        if (path / f"{manifest}.json").exists():
            return kind.load(path)
    return load_results(path)
