"""A scenario in, results out."""

from simulator.errors import InputError
from simulator.reading import read_series
from simulator.results.results import Results, load_results
from simulator.run import simulate
from simulator.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "Results",
    "Scenario",
    "load_results",
    "load_scenario",
    "read_series",
    "simulate",
]
