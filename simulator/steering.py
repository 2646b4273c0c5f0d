"""A run in which some members' actions come from outside, a day at a time.

An action's reward is its day's gain, but the next day's offer leaves before that is settled. So
each gate is first held with the last actions, and held again if the real ones differ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

from pydantic import SkipValidation

from agents.behaviour.policy import EXPERIENCE_SIZE, Policy, experience
from agents.behaviour.situation import Situation
from markets.basics.schema import internal
from markets.basics.series import Array
from simulator.scenario import Scenario
from simulator.simulation import Simulation

Actions = Mapping[str, tuple[float, float]]
"""Each learner's mark-up and withheld share."""


class _Link:
    """What passes between a member and whoever steers it."""

    def __init__(self) -> None:
        self.observation: Array
        self.action = 0.0, 0.0
        self.experience = [0.0] * EXPERIENCE_SIZE
        """Of the last settled day."""


class Steered(Policy):
    link: SkipValidation[Any] = internal()

    def act(self, observation: Array) -> Sequence[float]:
        self.link.observation = observation
        return self.link.action

    def learn(self, gain: float, situation: Situation) -> dict[str, float]:
        self.link.experience = experience(situation)
        return super().learn(gain, situation)


class SteeredRun:
    """Starts at the first day's gate, and takes the steps of `history`."""

    def __init__(
        self, scenario: Scenario, learners: Sequence[str], history: Sequence[Actions] = ()
    ) -> None:
        self._scenario = scenario
        self._history: list[Actions] = []
        self._links = {name: _Link() for name in learners}
        members = [
            member.replace(behaviour=(*member.behaviour, Steered.model_construct(link=link)))
            if (link := self._links.get(member.name))
            else member
            for member in scenario.members
        ]
        settings = scenario.settings.replace(appraisal=False)
        steered = replace(scenario, members=tuple(members), settings=settings)
        self.simulation = Simulation(steered, collect=False)
        with self.simulation._guarded():
            self.simulation._open()
        for actions in history:
            self.step(actions)

    def __reduce__(self) -> tuple[type, tuple]:
        """Solvers and SimPy's processes cannot be copied, so a copy takes the same steps again."""
        return SteeredRun, (self._scenario, list(self._links), self._history)

    def observations(self) -> dict[str, Array]:
        """At the latest gate."""
        return {name: link.observation.copy() for name, link in self._links.items()}

    def step(self, actions: Actions) -> None:
        simulation, links = self.simulation, self._links
        if any(links[name].action != action for name, action in actions.items()):
            for name, action in actions.items():
                links[name].action = action
            with simulation._guarded():
                simulation._run.timeline.hold_gate_again(simulation.days_done)
            for name, action in actions.items():  # Its memory is again that of the first holding.
                memory = simulation.members[name].conduct.memories[-1]
                memory["chosen"][str(simulation.days_done)] = list(action)
        if simulation.days_done == simulation.days - 1:
            self._observe_beyond_the_end()
        simulation.step()
        self._history.append(dict(actions))

    def _observe_beyond_the_end(self) -> None:
        """What a gate during the last day would show, if the next day's series were the same."""
        run = self.simulation.run
        tomorrow = run.time(run.days[-1].start).date() + timedelta(days=1)
        for link in self._links.values():
            link.observation[0] = run.weekday(tomorrow)
            link.observation[-EXPERIENCE_SIZE:] = link.experience

    def close(self) -> None:
        self.simulation._run.release()
