"""Scenarios as environments for learning libraries. They need the extra `rl`."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from experiments.catalogue import located
from simulator import InputError, load_scenario
from simulator.scenario.loading import ScenarioLike

__all__ = ["environment", "gymnasium_environment"]


def environment(
    scenario: ScenarioLike,
    learners: Sequence[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    max_markup: float = 2.0,
    render_mode: None = None,
) -> Any:
    """A PettingZoo parallel environment, in which a step is a delivery day and an episode the run.

    `learners` names members or populations. An action is a mark-up, from 0 to `max_markup`, and a
    withheld share. The reward is the gain on the day for which the action was taken. Nothing is
    drawn, so `render_mode` must be None.
    """
    if render_mode is not None:
        raise InputError(f"render_mode must be None, since nothing is drawn, got {render_mode!r}")
    if not (find_spec("pettingzoo") and find_spec("gymnasium")):
        raise InputError("this needs PettingZoo. Install it with: pip install pettingzoo")
    from experiments.learning.parallel import MarketEnvironment

    return MarketEnvironment(load_scenario(located(scenario), overrides), learners, max_markup)


def gymnasium_environment(
    scenario: ScenarioLike,
    learner: str,
    overrides: Mapping[str, Any] | None = None,
    *,
    max_markup: float = 2.0,
    render_mode: None = None,
) -> Any:
    """The same for one learner, as a Gymnasium environment."""
    parallel = environment(
        scenario, [learner], overrides, max_markup=max_markup, render_mode=render_mode
    )
    from experiments.learning.single import OneLearner

    return OneLearner(parallel)
