"""What people run: sweeps, comparisons, reports, bundled scenarios and the papers' studies."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.catalogue import example
    from experiments.comparison import Comparison, compare
    from experiments.keys import best_keys
    from experiments.learning import environment, gymnasium_environment
    from experiments.reports import export, figures, report
    from experiments.reports.exports import statements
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
    """Import on first use, so that the command line starts without the solvers."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"experiments.{module}"), name)
    raise AttributeError(f"module 'experiments' has no attribute '{name}'")
