"""The PettingZoo environment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from agents.behaviour.policy import OBSERVATION_SIZE
from markets.basics.randomness import draws
from markets.basics.schema import suggest
from markets.basics.series import Array
from markets.kit.dispatch.own_plans import Archive
from simulator import InputError, Results, Scenario, load_scenario
from simulator.steering import SteeredRun

_LARGEST = np.finfo(np.float32).max / 4


def _members_named(learners: Sequence[str], scenario: Scenario) -> list[str]:
    names, groups = [learners] if isinstance(learners, str) else list(learners), scenario.groups
    if not names:
        raise InputError(f"{scenario.name}: name at least one learner")
    for name in names:
        if name is None or name not in groups:
            hint = suggest(name, filter(None, groups))
            raise InputError(f'{scenario.name}: there is no member "{name}". {hint}')
    return list(dict.fromkeys(member for name in names for member in groups[name]))


class MarketEnvironment(ParallelEnv):
    """Learners act at each day-ahead gate. All other members keep their own behaviours."""

    metadata: ClassVar[dict[str, Any]] = {"name": "wattfair_v0", "render_modes": []}
    render_mode = None

    def __init__(self, scenario: Scenario, learners: Sequence[str], max_markup: float) -> None:
        if not 0 <= max_markup < np.inf:
            raise InputError(f"max_markup must be a number of 0 or more, got {max_markup}")
        self.possible_agents = _members_named(learners, scenario)
        self.agents: list[str] = []
        highest = np.array([max_markup, 1], dtype=np.float32)
        self.action_spaces = {name: Box(0 * highest, highest) for name in self.possible_agents}
        self.observation_spaces = {
            name: Box(-_LARGEST, _LARGEST, (OBSERVATION_SIZE,)) for name in self.possible_agents
        }
        self._scenario, self._next_seed = scenario, scenario.settings.seed
        self._run: SteeredRun | None = None
        self._archive = Archive()
        """The first episode's plans. Later ones solve only what differs."""

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, dict]]:
        """Start the run with that `seed`. Without one, each episode's follows from the last."""
        self.close()
        seed = self._next_seed if seed is None else int(seed)
        self._next_seed = int(draws(seed, "next episode").integers(2**62))
        if seed != self._scenario.settings.seed:
            self._scenario = load_scenario(self._scenario, {"seed": seed})
        if self._run:
            self._archive.seal()
        self._run = SteeredRun(replace(self._scenario, archive=self._archive), self.possible_agents)
        self.agents = list(self.possible_agents)
        return self._run.observations(), {name: {} for name in self.agents}

    def _checked(self, name: str, action: Any) -> tuple[float, float]:
        values, highest = np.asarray(action, dtype=float), self.action_spaces[name].high
        fits = values.shape == (2,) and (values.astype(np.float32) <= highest).all()
        if not (fits and (values >= 0).all()):
            raise InputError(
                f'the action of "{name}" must be a mark-up from 0 to {highest[0]:g} and a '
                f"withheld share from 0 to 1, got {action!s:.60}"
            )
        markup, share = values.tolist()
        return markup, min(share, 1.0)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Clear, deliver and settle the day that was observed. The run's end is a truncation."""
        if not (self._run and self.agents):
            raise InputError("no episode is under way. Call reset.")
        if strangers := sorted(set(actions) - set(self.agents)):
            hint = suggest(strangers[0], self.agents)
            raise InputError(f'"{strangers[0]}" is no learner. {hint}')
        names, run = self.agents, self._run
        run.step({name: self._checked(name, actions.get(name)) for name in names})
        members = {name: run.simulation.members[name] for name in names}
        day, over = run.simulation.days_done - 1, not run.simulation.running
        self.agents = [] if over else names
        return (
            run.observations(),
            {name: member.gain for name, member in members.items()},
            dict.fromkeys(names, False),
            dict.fromkeys(names, over),
            {name: {"day": day, "cost": member.cost} for name, member in members.items()},
        )

    def results(self) -> Results:
        """The days of this episode so far."""
        if not self._run:
            raise InputError("no episode has begun. Call reset.")
        return self._run.simulation.results()

    def render(self) -> None:
        """There is nothing to draw. `results` gives tables, and a report can be made of those."""

    def close(self) -> None:
        if self._run:
            self._run.close()
        self.agents = []
