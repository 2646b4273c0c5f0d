"""Fits a simulation to `mesa.batch_run`, whose steps and seeds differ between Mesa's versions."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mesa
from packaging.version import Version

_ADVICE = 'To replicate, put seeds among the parameters, such as "seed": range(3).'
_MESA = Version(mesa.__version__).release
_COUNTER = "steps" if _MESA < (3, 4, 1) else "time"
"""The attribute of a model by which Mesa numbers its collections."""


@contextmanager
def numbered_for_batch_run(model: mesa.Model) -> Iterator[None]:
    """Before Mesa 3.5, `batch_run` counts collections from 0, and would miss the last."""
    behind = _MESA < (3, 5)
    if behind:
        setattr(model, _COUNTER, getattr(model, _COUNTER) - 1)
    try:
        yield
    finally:
        if behind:
            setattr(model, _COUNTER, getattr(model, _COUNTER) + 1)


def _variables_of(function: str) -> dict[str, Any]:
    """The local variables of a function of Mesa's batch runner, if it has called us."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        in_runner = frame.f_globals.get("__name__") == "mesa.batchrunner"
        if in_runner and frame.f_code.co_name == function:
            return dict(frame.f_locals)
    return {}


def warn_of_equal_runs(rng: int | None) -> None:
    """`rng` is the model's own. From Mesa 3.4 on, `batch_run` sets it for each iteration.

    Mesa hands a model nothing that shows a repeat, so that is read from the calls under way.
    """
    if not (run := _variables_of("_model_run_func")):
        return
    sets_rng = _MESA >= (3, 4)
    if run.get("iteration") and not (sets_rng and rng is not None):
        cause = "batch_run's iterations all have the same seed, and so give equal runs."
    elif sets_rng and "rng" in _variables_of("batch_run").get("parameters", ()):
        cause = 'This Mesa overwrites "rng" among the parameters, so those seeds are not used.'
    else:
        return
    warnings.warn(f"{cause} {_ADVICE}", stacklevel=3)
