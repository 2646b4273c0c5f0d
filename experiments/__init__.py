"""What people run: sweeps, comparisons, reports, bundled scenarios and the papers' studies."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.catalogue import example
    from experiments.comparison import Comparison, compare
    from experiments.keys import best_keys
    from experiments.learning import environment, gymnasium_environment
    from experiments.reports import export, figures, report, statements
    from experiments.stored import load
    from experiments.studies import Study, study
    from experiments.sweeps import Sweep, sweep

__all__ = [
    "Comparison",
    "Study",
    "Sweep",
    "best_keys",
    "compare",
    "environment",
    "example",
    "export",
    "figures",
    "gymnasium_environment",
    "load",
    "report",
    "statements",
    "study",
    "sweep",
]

_HOMES = {
    "catalogue": ("example",),
    "comparison": ("Comparison", "compare"),
    "keys": ("best_keys",),
    "learning": ("environment", "gymnasium_environment"),
    "reports": ("export", "figures", "report", "statements"),
    "stored": ("load",),
    "studies": ("Study", "study"),
    "sweeps": ("Sweep", "sweep"),
}


def __getattr__(name: str) -> Any:
    """Importing `markets` loads the solvers, so even that waits until a name is used."""
    from markets.basics.lazy import on_first_use

    return on_first_use(__name__, _HOMES)(name)
