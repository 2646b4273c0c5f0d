"""A device states its cost once, for the bill or for the model. The other form is derived here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from markets.basics.errors import OfferError
from markets.basics.pyomo_types import Block
from markets.basics.series import Array
from markets.basics.tolerances import ROUNDING


def cost_in_block(block: Block, power: Array, kind: str) -> float:
    """What a block's `cost` comes to at some power. `kind` names the device in a message."""
    if isinstance(block.power, pyo.Var):
        for t, kw in enumerate(power.tolist()):
            block.power[t].fix(kw, skip_validation=True)
    terms = generate_standard_repn(block.cost)
    if not terms.is_constant():
        raise OfferError(
            f"the cost of a {kind} depends on more than its power, so it cannot be billed. "
            "Write running_cost(self, schedule, hours) to match the cost in define."
        )
    return float(terms.constant)


class CostCurve(NamedTuple):
    """In each slot, linear·d + quadratic·d² for d kW more than at a start, which costs `base`."""

    base: float
    linear: Array
    quadratic: Array


def cost_curve(cost: Callable[[Array], float], start: Array, end: Array, kind: str) -> CostCurve:
    """The `cost` of power between two series, found by trying one slot at a time."""
    base, width = cost(start), end - start
    steps = np.diag(width)
    half, whole = (np.array([cost(start + by * step) - base for step in steps]) for by in (0.5, 1))
    size = abs(whole).sum() + abs(half).sum()
    bend = 2 * whole - 4 * half
    bend[abs(bend) < 1e-12 * (size + abs(base))] = 0.0
    trial = 0.2 + 0.6 * np.sin(np.arange(len(start))) ** 2
    error = cost(start + trial * width) - (base + (whole - bend) @ trial + bend @ trial**2)
    if bend.min() < 0 or not abs(error) <= ROUNDING * (size + abs(base)):
        raise OfferError(
            f"the running_cost of a {kind} must be linear or convex and quadratic in each "
            "slot's power. For another form, write define(self, block, slots, hours) as well."
        )
    width = np.where(width == 0, 1.0, width)
    return CostCurve(base, (whole - bend) / width, bend / width**2)
