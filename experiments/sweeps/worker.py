"""One run of a sweep, wherever it is carried out."""

import json
import sys
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import cloudpickle
import pandas as pd
import pyarrow as pa

from experiments.sweeps.plan import Plan
from markets import ClearingError, OfferError
from markets.basics.schema import Registered
from markets.kit.dispatch.own_plans import Archive
from simulator import InputError, simulate
from simulator.engine.baseline import solved_baseline
from simulator.scenario.loading import build
from simulator.scenario.scenario import as_json

_OURS = ("agents", "markets", "simulator")
_ONE_AT_A_TIME = threading.Lock()
"""Pyomo is not safe in threads, and a cluster's workers may have several."""

Answer = tuple[dict[str, Any], dict[str, pa.Table]]


def users_kinds() -> list[tuple[str, Any]]:
    """Every market, device, forecast and behaviour that is registered and not ours."""
    return [
        (name, kind)
        for family in Registered.__subclasses__()
        for name, kind in getattr(family, "kinds", {}).items()
        if kind.__module__.partition(".")[0] not in _OURS
    ]


def pack(plan: Plan) -> bytes:
    """The plan, with the code of each of the user's own kinds that it names."""
    words = json.dumps(as_json([plan.document.data, plan.points, plan.held]))
    kinds = [(name, kind) for name, kind in users_kinds() if json.dumps(name) in words]
    with ExitStack() as stack:
        for _, kind in kinds:
            kind.model_rebuild()
            kind.__pydantic_parent_namespace__ = None  # All locals of the function that made it.
            module = sys.modules.get(kind.__module__)
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps((plan, kinds))


class Parcel:
    """A plan and the user's kinds, as the sweep's own client pickled them for its workers."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Parcel, (self._packed,)

    @cached_property
    def _plan(self) -> Plan:
        plan, kinds = cloudpickle.loads(self._packed)
        for name, kind in kinds:
            family = next(base for base in kind.__mro__ if Registered in base.__bases__)
            family.kinds[name] = kind
        return plan

    def baseline(self, run: int) -> Archive | None:
        return baseline_of(self._plan, run)

    def run(self, run: int, baseline: tuple[Any, Archive | None] = (None, None)) -> Answer:
        """`baseline` is what that task gave: its worker's version, and the plans."""
        _, archive = baseline
        return carry_out(self._plan, run, archive)


def failure(error: BaseException) -> Answer:
    expected = isinstance(error, InputError | ClearingError | OfferError)
    return {"status": "failed", "error": str(error) if expected else repr(error)}, {}


def _numbered(frame: pd.DataFrame, run: int) -> pa.Table:
    """Without pandas' own account of the columns, which would hold for this run only."""
    table = pa.Table.from_pandas(frame.assign(run=run), preserve_index=False)
    return table.replace_schema_metadata(None)


def baseline_of(plan: Plan, run: int) -> Archive | None:
    with _ONE_AT_A_TIME, suppress(Exception):  # Each run reports its own failure.
        return solved_baseline(build(plan.document, plan.library, plan.overrides(run)))
    return None


def carry_out(plan: Plan, run: int, archive: Archive | None = None) -> Answer:
    with _ONE_AT_A_TIME:
        try:
            scenario = build(plan.document, plan.library, plan.overrides(run))
            results = simulate(replace(scenario, archive=archive))
            frames = {name: results.table(name) for name in plan.tables if name in results.names}
            tables = {name: _numbered(frame, run) for name, frame in frames.items()}
            return {"status": "ok", "error": ""} | results.summary(), tables
        except Exception as error:  # A user's behaviour may raise anything. The sweep goes on.
            return failure(error)
