"""Hands runs to Dask workers, and yields their answers as they come."""

import logging
import signal
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import count, islice
from threading import Event, Thread
from typing import Any
from uuid import uuid4

import dask
import distributed

from experiments.parallel import script_hidden
from experiments.sweeps import versions, worker
from experiments.sweeps.plan import Plan
from simulator import InputError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), 1)
_SETTINGS = {
    "distributed.nanny.pre-spawn-environ": _ONE_THREAD,
    # Dask's watch over itself would take a tenth of a core from the runs.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "30s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.worker-ttl": None,  # A solver may hold the interpreter for minutes.
    "distributed.scheduler.allowed-failures": 1,  # After two deaths, suspects are tried alone.
    # Otherwise Dask gives a worker up for good if it is not there 15 s after any of its deaths.
    "distributed.deploy.lost-worker-timeout": "1000d",
    "distributed.admin.large-graph-warning-threshold": "4GB",
}
_QUEUED = 2000
_SECONDS_WITHOUT_WORKERS = 120
"""A local worker is replaced within seconds, or never."""
_ABANDONED = (
    "the cluster has ended, or has lost its workers and could not replace them. "
    "If the sweep has a folder, its finished runs are there, and you can resume it"
)


class _IgnoreInterrupts(distributed.WorkerPlugin):
    """Ctrl-C reaches local workers too, also those that replace others. It is we who stop them."""

    def setup(self, worker: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _watching(client: Any) -> Iterator[None]:
    """Dask would wait for ever on a local cluster without workers, so its runs are cancelled."""
    done = Event()

    def watch() -> None:
        seconds_without = 0
        while not done.wait(1):
            seconds_without = 0 if client.cluster.scheduler.workers else seconds_without + 1
            if seconds_without > _SECONDS_WITHOUT_WORKERS:
                client.cancel([distributed.Future(key, client) for key in list(client.futures)])

    watcher = Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


@contextmanager
def _client(workers: int | None, scheduler: str | None, runs: int) -> Iterator[Any]:
    with ExitStack() as stack, dask.config.set(_SETTINGS):
        address: Any = scheduler
        if scheduler is None:
            stack.enter_context(script_hidden())
            cluster = distributed.LocalCluster(
                n_workers=min(workers or dask.system.CPU_COUNT, runs),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                client = distributed.Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        stack.enter_context(client)
        if scheduler is None:
            client.register_plugin(_IgnoreInterrupts())
            stack.enter_context(_watching(client))
        yield client


def _check_workers(client: Any) -> None:
    """Those that are there now. Any that joins later is checked with each run."""
    read = versions.version_reader()
    ours = read()
    for address, theirs in client.run(read, on_error="ignore").items():
        versions.refuse_other(theirs, ours, f"the worker at {address}")


def _attempts(
    client: Any, packed_plan: bytes, groups: Iterable[tuple[int | None, list[int]]]
) -> Iterator[tuple[int, worker.Answer | None]]:
    """Each run's answer, or None if Dask gave it up because its workers kept dying."""
    token = uuid4().hex
    # As a task and not as scattered data, the plan outlives the worker that holds it.
    shared = client.submit(worker.Parcel, packed_plan, key=f"plan-{token}")
    finished = distributed.as_completed(loop=client.loop)
    numbers = {}
    checked_run, ours = versions.checked_runner(), versions.version_reader()()
    order = count(step=-1)

    def task(job: str, run: int, *inputs: Any) -> Any:
        key = f"{job}-{token}-{run}"
        return client.submit(
            checked_run, shared, run, *inputs, job=job, key=key, priority=next(order)
        )

    def submitted() -> Iterator[Any]:
        """A baseline is a task of its own, and Dask drops it once its runs are done."""
        for first, group in groups:
            baseline = [] if first is None else [task("baseline", first)]
            for run in group:
                future = task("run", run, *baseline)
                numbers[future.key] = run
                yield future

    waiting = submitted()
    finished.update(islice(waiting, _QUEUED))
    for future in finished:
        try:
            theirs, answer = future.result()
            versions.refuse_other(theirs, ours, "a worker that joined the cluster")
        except distributed.KilledWorker:
            answer = None
        except CancelledError:
            raise InputError(_ABANDONED) from None
        yield numbers.pop(future.key), answer
        future.release()
        finished.update(islice(waiting, 1))


def answers(
    plan: Plan, runs: Sequence[int], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, worker.Answer]]:
    """Dask blames every run that a dying worker held, also those that only waited.

    So those that it gives up are tried again at the end, each alone on the cluster.
    """
    with _client(workers, scheduler, len(runs)) as client:
        _check_workers(client)
        packed_plan = worker.pack(plan)
        suspects = []
        for run, answer in _attempts(client, packed_plan, plan.by_baseline(runs)):
            if answer is None:
                suspects.append(run)
            else:
                yield run, answer
        killed = RuntimeError("its worker died each time it was tried, also when it ran alone")
        for suspect in sorted(suspects):
            for run, answer in _attempts(client, packed_plan, [(None, [suspect])]):
                yield run, answer or worker.failure(killed)
