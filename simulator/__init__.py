"""A scenario in, results out."""

from typing import TYPE_CHECKING

from markets.basics.lazy import on_first_use
from simulator.basics.errors import InputError
from simulator.reading import read_series
from simulator.results.results import Results, load_results
from simulator.scenario import Scenario, load_scenario

if TYPE_CHECKING:
    from simulator.simulation import Simulation, simulate

__all__ = [
    "InputError",
    "Results",
    "Scenario",
    "Simulation",
    "load_results",
    "load_scenario",
    "read_series",
    "simulate",
]

__getattr__ = on_first_use(__name__, {"simulation": ["Simulation", "simulate"]})
