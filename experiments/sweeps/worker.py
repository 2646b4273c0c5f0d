"""One run of a sweep, wherever it is carried out."""

import threading
from typing import Any, cast

import cloudpickle
import pyarrow as pa

from experiments.sweeps.plan import Plan
from markets import ClearingError, OfferError
from markets.schema import Registered
from simulator import InputError, simulate
from simulator.scenario.loading import build

_OURS = ("agents", "markets", "simulator")
_ONE_AT_A_TIME = threading.Lock()
"""Pyomo is not safe in threads, and a cluster's workers may have several."""

Answer = tuple[dict[str, Any], dict[str, pa.Table]]


def users_kinds() -> list[tuple[str, Any]]:
    """The markets, devices, forecasts and behaviours that the user's own code has defined."""
    return [
        (name, kind)
        for family in Registered.__subclasses__()
        for name, kind in getattr(family, "kinds", {}).items()
        if kind.__module__.partition(".")[0] not in _OURS
    ]


class Parcel:
    """A plan and the user's kinds, as the sweep's own client pickled them for its workers."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self._plan = packed, None

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Parcel, (self._packed,)

    def run(self, run: int) -> Answer:
        if self._plan is None:
            self._plan, kinds = cloudpickle.loads(self._packed)
            for name, kind in kinds:
                family = next(base for base in kind.__mro__ if Registered in base.__bases__)
                family.kinds[name] = kind
        return carry_out(cast(Plan, self._plan), run)


def failure(error: BaseException) -> Answer:
    expected = isinstance(error, InputError | ClearingError | OfferError)
    return {"status": "failed", "error": str(error) if expected else repr(error)}, {}


def carry_out(plan: Plan, run: int) -> Answer:
    with _ONE_AT_A_TIME:
        try:
            results = simulate(build(plan.document, plan.library, plan.overrides(run)))
            frames = {name: results.table(name) for name in plan.tables if name in results.names}
            tables = {n: pa.Table.from_pandas(frame.assign(run=run)) for n, frame in frames.items()}
            return {"status": "ok", "error": ""} | results.summary(), tables
        except Exception as error:  # A user's behaviour may raise anything. The sweep goes on.
            return failure(error)
