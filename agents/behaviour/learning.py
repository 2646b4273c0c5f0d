"""Members that find their mark-up, and how much to withhold, by trial."""

from collections.abc import Iterator
from itertools import product
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from agents.behaviour.behaviours import MARKUPS, Rise, Unobservant, marked_up, withholding
from agents.behaviour.situation import Situation
from markets.basics.schema import Fault, Positive, Share
from markets.basics.series import Array
from markets.basics.tolerances import SOLVER_TOL
from markets.kit.data.offer import Offer

_FIRST_PROPENSITY = 5.0


class Learner(Unobservant):
    """Chooses an action each day, and is rewarded with that day's gain."""

    by_action: ClassVar[dict[str, Any]] = {}
    """The lists in its knowledge that have an entry for each action, and a new action's entry."""

    markups: Annotated[tuple[Rise, ...], Field(min_length=1)] = MARKUPS
    """The mark-ups to choose from."""
    withholdings: Annotated[tuple[Share, ...], Field(min_length=1)] = (0.0,)
    """The shares of its capacity that it may keep back, with each of them."""

    def faults(self) -> Iterator[Fault]:
        if len(self.markups) * len(self.withholdings) < 2:
            yield ("markups",), "give at least 2 markups or withholdings to choose from"

    @property
    def actions(self) -> list[tuple[float, float]]:
        return list(product(self.markups, self.withholdings))

    def state_of(self, situation: Situation) -> str:
        """It learns apart for each state."""
        return ""

    def chances(self, knowledge: dict[str, Any]) -> Array:
        raise NotImplementedError

    def reinforce(self, knowledge: dict[str, Any], choice: int, reward: float) -> None:
        raise NotImplementedError

    def prospect(self, knowledge: dict[str, Any]) -> float:
        """What a state adds to the reward of the day before it."""
        return 0.0

    def declare(self, offer: Offer, situation: Situation) -> Offer:
        memory, day, actions = situation.memory, str(situation.day), self.actions
        chosen = memory.setdefault("chosen", {})
        if day not in chosen:
            rng, state = situation.random("markup"), self.state_of(situation)
            knowledge = memory.setdefault("states", {}).setdefault(state, {})
            untried = knowledge.setdefault("untried", rng.permutation(len(actions)).tolist())
            choice = (
                untried.pop() if untried else rng.choice(len(actions), p=self.chances(knowledge))
            )
            chosen[day] = {"state": state, "played": list(actions[choice]), "action": int(choice)}
        markup, share = chosen[day]["played"]
        return withholding(marked_up(offer, markup), share)

    def learn(self, gain: float, situation: Situation) -> dict[str, float]:
        """Tomorrow's offer has left by now, so its state is known."""
        chosen, states = (situation.memory.get(key, {}) for key in ("chosen", "states"))
        if not (today := chosen.pop(str(situation.day), None)):
            return {}
        tomorrow = chosen.get(str(situation.day + 1), today)
        if today["action"] is not None:
            reward = gain + self.prospect(states[tomorrow["state"]])
            self.reinforce(states[today["state"]], today["action"], reward)
        markup, share = today["played"]
        withholds = share or any(self.withholdings)
        return {"markup": markup} | ({"withheld": share} if withholds else {})

    def carry_over(self, memory: dict[str, Any], before: Self) -> dict[str, Any]:
        """It keeps what it knows of the actions that remain, and tries the new ones first.

        An offer that has left stands, even with an action that it no longer has.
        """
        actions, earlier = self.actions, before.actions
        if actions == earlier:
            return memory
        origins = [earlier.index(action) if action in earlier else None for action in actions]
        for knowledge in memory.get("states", {}).values():
            for key in self.by_action.keys() & knowledge.keys():
                known, first = knowledge[key], self.by_action[key]
                knowledge[key] = [first if old is None else known[old] for old in origins]
            waiting = [*knowledge["untried"], None]
            knowledge["untried"] = [
                new for old in waiting for new, origin in enumerate(origins) if origin == old
            ]
        for choice in memory.get("chosen", {}).values():
            played = tuple(choice["played"])
            choice["action"] = actions.index(played) if played in actions else None
        return memory


class RothErev(Learner, kind="roth_erev"):
    """Roth and Erev's reinforcement: actions are drawn in proportion to fading propensities."""

    by_action: ClassVar[dict[str, Any]] = {"propensities": _FIRST_PROPENSITY}

    recency: Share = 0.05
    """The share of every propensity that is forgotten each day."""
    experimentation: Share = 0.02
    """The share of a reward that goes to the other actions."""
    sharpness: Positive = 8.0
    """A reward is the gain's place between the worst and the best seen, to this power."""

    def chances(self, knowledge: dict[str, Any]) -> Array:
        propensities = np.array(knowledge.get("propensities", np.ones(len(self.actions)))) + 1e-12
        return propensities / propensities.sum()

    def reinforce(self, knowledge: dict[str, Any], choice: int, reward: float) -> None:
        worst = knowledge["worst"] = min(knowledge.get("worst", reward), reward)
        best = knowledge["best"] = max(knowledge.get("best", reward), reward)
        differ = best - worst > SOLVER_TOL * abs(best)
        strength = ((reward - worst) / (best - worst)) ** self.sharpness if differ else 0.0
        count = len(self.actions)
        shares = np.full(count, self.experimentation / (count - 1))
        shares[choice] = 1 - self.experimentation
        before = np.array(knowledge.get("propensities", np.full(count, _FIRST_PROPENSITY)))
        knowledge["propensities"] = ((1 - self.recency) * before + strength * shares).tolist()


class QLearning(Learner, kind="q_learning"):
    """Q-learning: it mostly takes the action of highest estimated worth in its present state."""

    by_action: ClassVar[dict[str, Any]] = {"values": None}

    state: Literal["none", "weekend", "price"] = "none"
    """What it tells apart: nothing; weekends; or whether its last settled mean price lay in the
    low, the middle or the high third between the grid's prices."""
    discount: Annotated[Share, Field(lt=1)] = 0.0
    """The weight of the next state's worth in a reward."""
    learning_rate: Annotated[Positive, Field(le=1)] = 0.2
    """The weight of a new gain in an estimate."""
    exploration: Share = 0.3
    """The first chance of a random choice."""
    decay: Share = 0.97
    """The factor by which that chance falls with each day in a state."""

    @property
    def days_recalled(self) -> int:  # type: ignore[override]
        return int(self.state == "price")

    def state_of(self, situation: Situation) -> str:
        horizon = situation.horizon
        if self.state == "weekend":
            return str(horizon.weekday(horizon.start.date()) >= 5)
        if self.state == "none" or not situation.past:
            return ""
        last = situation.past[-1]
        buy, sell = last.buy.mean(), last.sell.mean()
        thirds = sell + (buy - sell) * np.array([1, 2]) / 3
        return str((last.price.mean() > thirds + SOLVER_TOL * abs(buy)).sum())

    def prospect(self, knowledge: dict[str, Any]) -> float:
        known = [value for value in knowledge.get("values", []) if value is not None]
        return self.discount * max(known, default=0.0)

    def chances(self, knowledge: dict[str, Any]) -> Array:
        known = knowledge.get("values", [None] * len(self.actions))
        values = np.array([-np.inf if value is None else value for value in known])
        best = values >= values.max() - SOLVER_TOL * abs(values.max())
        exploring = self.exploration * self.decay ** knowledge.get("days", 0)
        return exploring / len(values) + (1 - exploring) * best / best.sum()

    def reinforce(self, knowledge: dict[str, Any], choice: int, reward: float) -> None:
        values = knowledge.setdefault("values", [None] * len(self.actions))
        before = reward if values[choice] is None else values[choice]
        values[choice] = before + self.learning_rate * (reward - before)
        knowledge["days"] = knowledge.get("days", 0) + 1
