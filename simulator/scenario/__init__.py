"""From a file or a mapping to a validated scenario."""

from simulator.scenario.loading import load_scenario
from simulator.scenario.scenario import Scenario

__all__ = ["Scenario", "load_scenario"]
