"""Who gets how much of a slot's exports. Arrays are kWh or keys, by member and slot."""

import numpy as np

from markets.basics.tolerances import ROUNDING
from markets.kit import Array


def parts(amounts: Array) -> Array:
    """Each member's share of a slot's sum."""
    total = amounts.sum(axis=0)
    return amounts / np.where(total > 0, total, 1.0)


def static(imports: Array, supply: Array, keys: Array, rounds: int) -> Array:
    shared = np.minimum(keys * supply, imports)
    for _ in range(rounds - 1):
        left = np.maximum(supply - shared.sum(axis=0), 0)
        still_importing = imports - shared > ROUNDING * imports
        shared = np.minimum(shared + left * parts(keys * still_importing), imports)
    return shared


def whole_shares(exports: Array, keys: Array) -> tuple[Array, Array]:
    """What each member buys and sells, if holders take their keys' share of all others' exports."""
    return keys * (exports.sum(axis=0) - exports), exports * (keys.sum(axis=0) - keys)


def by_priority(imports: Array, supply: Array, keys: Array) -> Array:
    """Members with the same key share pro rata."""
    shared, waiting = np.zeros_like(imports), imports > 0
    while waiting.any():
        served = waiting & (keys == np.where(waiting, keys, -1.0).max(axis=0))
        left = np.maximum(supply - shared.sum(axis=0), 0)
        shared += np.minimum(imports * served, left * parts(imports * served))
        waiting &= ~served
    return shared
