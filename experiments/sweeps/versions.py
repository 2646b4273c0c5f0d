"""Keeps a sweep from taking figures that another version of Wattfair has computed.

A worker of another version lacks this module, or has its own. So what a worker must run is defined
inside a function, which makes Dask send its code, and uses no name from outside.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from simulator import InputError

Version: TypeAlias = tuple[str | None, int | None]
"""The release, and the revision of the method of calculation. None for what is not there."""


def version_reader() -> Callable[[], Version]:
    """A function that gives the version of the process in which it is called."""

    def read() -> tuple[str | None, int | None]:
        from contextlib import suppress
        from importlib import import_module, metadata

        release = revision = None
        with suppress(ImportError):
            release = metadata.version("wattfair")
        with suppress(ImportError, AttributeError):
            revision = import_module("simulator.results.folder").METHOD_REVISION
        return release, revision

    return read


def checked_runner() -> Callable[..., tuple[Version, Any]]:
    """A function that gives a worker's version, and a job's answer only if that version is ours."""
    read = version_reader()
    ours = read()

    def run(parcel: Any, *arguments: Any, job: str = "run") -> tuple[Any, Any]:
        theirs = read()
        return theirs, getattr(parcel, job)(*arguments) if theirs == ours else None

    return run


def _in_words(version: Version) -> str:
    release, revision = version
    name = f"Wattfair {release}" if release else "no installed Wattfair"
    return name if revision is None else f"{name} with revision {revision} of the method"


def refuse_other(theirs: Version, ours: Version, worker: str) -> None:
    if theirs != ours:
        raise InputError(
            f"{worker} has {_in_words(theirs)}, and this process has {_in_words(ours)}. Their "
            "figures may differ, so none of that worker's are kept. Install the same version for "
            "both, start them again, and resume the sweep."
        )
