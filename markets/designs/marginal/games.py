"""Cooperative games: the Shapley value, the nucleolus, and coalitions that would leave."""

from collections.abc import Callable
from math import comb

import numpy as np
import pyomo.core as pyo

from markets.basics.pyomo_types import Block, Expression
from markets.basics.series import Array
from markets.basics.tolerances import first_best
from markets.solvers import Program
from markets.solvers.algorithms.leximin import leximin
from markets.solvers.backends.limits import Limits

MOST_FOR_EXACT = 10
MOST_FOR_NUCLEOLUS = 12


class Game:
    """What each coalition gains by itself. A coalition is a bit mask, and is valued once."""

    def __init__(self, players: int, gain: Callable[[list[int]], float]) -> None:
        self.players, self._gain = players, gain
        self.everyone = 2**players - 1
        self.values = {0: 0.0}

    def members(self, coalition: int) -> list[int]:
        return [player for player in range(self.players) if coalition >> player & 1]

    def value(self, coalition: int) -> float:
        if coalition not in self.values:
            self.values[coalition] = self._gain(self.members(coalition))
        return self.values[coalition]

    def contributions(self, order: Array) -> Array:
        """What each player adds on joining those before it."""
        added, coalition = np.zeros(self.players), 0
        for player in order.tolist():
            added[player] = self.value(coalition | 1 << player) - self.value(coalition)
            coalition |= 1 << player
        return added


def shapley(game: Game, samples: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each player's mean contribution over all orders of joining, and its standard error."""
    players = game.players
    if players > MOST_FOR_EXACT:
        # An order and its reverse err in opposite directions.
        orders = [rng.permutation(players) for _ in range(samples // 2)]
        pairs = np.array([game.contributions(o) + game.contributions(o[::-1]) for o in orders]) / 2
        return pairs.mean(axis=0), pairs.std(axis=0, ddof=1) / np.sqrt(len(pairs))
    shares = np.zeros(players)
    for coalition in range(1, game.everyone + 1):
        members = game.members(coalition)
        weight = 1 / (players * comb(players - 1, len(members) - 1))
        for player in members:
            shares[player] += weight * (game.value(coalition) - game.value(coalition ^ 1 << player))
    return shares, np.zeros(players)


def nucleolus(game: Game, limits: Limits, money: float = 1.0) -> Array:
    """The shares that leave the least content coalition best off, then the next, and so on."""
    if game.players == 1:
        return np.array([game.value(1)])
    coalitions, players = range(1, game.everyone), range(game.players)
    values = [game.value(coalition) / money for coalition in range(game.everyone + 1)]
    total = values[game.everyone]
    shortfall = min(total - sum(values[1 << player] for player in players), 0.0)
    model = pyo.ConcreteModel()
    model.share = pyo.Var(players, bounds=lambda _, p: (values[1 << p] + shortfall, None))
    model.contentment = pyo.Var(coalitions)
    model.all_shared = pyo.Constraint(expr=pyo.quicksum(model.share.values()) == total)

    @model.Constraint(coalitions)
    def content(model: Block, coalition: int) -> Expression:
        """A coalition is content by what it gets beyond what it could gain by itself."""
        gets = pyo.quicksum(model.share[player] for player in game.members(coalition))
        return model.contentment[coalition] == gets - values[coalition]

    model.nothing = pyo.Objective(expr=0)
    program = Program(model)
    forms = (np.array(coalitions)[:, None] >> np.arange(game.players) & 1).astype(float)
    forms -= forms.mean(axis=1, keepdims=True)
    x = leximin(program.problem(), program.columns(model.contentment), limits, forms)
    return money * x[program.span(model.share)]


def strongest_objection(
    game: Game, shares: Array, samples: int, rng: np.random.Generator, money: float = 1.0
) -> tuple[list[int], float, int]:
    """The coalition that would gain most by leaving, that gain, and how many were tried.

    In a large game it tries those already valued, all but one member, and random ones.
    """
    tried = set(game.values) | {1 << player for player in range(game.players)}
    if game.players <= MOST_FOR_EXACT:
        tried |= set(range(game.everyone))
    else:
        tried |= {game.everyone ^ 1 << player for player in range(game.players)}
        picks = rng.random((samples, game.players)) < rng.random((samples, 1))
        tried |= {sum(1 << int(player) for player in np.flatnonzero(row)) for row in picks}
    tried -= {0, game.everyone}
    excess = {c: game.value(c) - float(shares[game.members(c)].sum()) for c in sorted(tried)}
    strongest = first_best(excess, excess.__getitem__, money) if excess else 0
    return game.members(strongest), excess.get(strongest, 0.0), len(tried)
