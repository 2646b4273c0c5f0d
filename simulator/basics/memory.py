"""Whether a scenario fits into the memory that this process may use."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_OWN_ARRAY = {"profile", "periods", "schedule", "sum", "random_curve"}
_ADJUSTING = {"scale", "offset", "clip"}
_ARRAYS_OF_A_CAR = 3
_BYTES_FOR_A_MEMBER = 20_000
"""Its agents and one day's records, at the least."""
_ALWAYS_THERE = 50e6
_CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
ADVICE = "Split the run, take a longer step, or allow more memory."

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def room() -> float:
    """The bytes that it can still get, at the most."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    rooms = [psutil.virtual_memory().total + psutil.swap_memory().total - used.rss]
    for kind, taken in (("RLIMIT_AS", used.vms), ("RLIMIT_DATA", getattr(used, "data", 0))):
        if hasattr(psutil, kind) and (cap := process.rlimit(getattr(psutil, kind))[0]) >= 0:
            rooms.append(cap - taken)
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            rooms.append(int(Path(path).read_text()) - used.rss)
    return max(min(rooms), 0)


def _arrays(data: Any) -> int:
    """How many series of a member's own, with a value for each slot, its data make."""
    if isinstance(data, list | tuple):
        return sum(map(_arrays, data)) if data and isinstance(data[0], Mapping) else len(data) > 2
    if not isinstance(data, Mapping):
        return 0
    if "file" in data:
        return bool(_ADJUSTING & data.keys())
    if _OWN_ARRAY & data.keys():
        return 1
    if "trips" in data:
        return _ARRAYS_OF_A_CAR
    return sum(map(_arrays, data.values()))


def shortage(members: Sequence[Any], slots: int) -> str | None:
    """Why members with these data cannot be held in memory, if they surely cannot."""
    devices = (data.get("devices") if isinstance(data, Mapping) else None for data in members)
    needed = sum(8 * slots * _arrays(own) + _BYTES_FOR_A_MEMBER for own in devices)
    if needed < _ALWAYS_THERE or needed <= (left := room()):
        return None
    return (
        f"{len(members):,} members in {slots:,} slots need at least {needed / 1e9:.1f} GB of "
        f"memory, and {left / 1e9:.1f} GB are left. {ADVICE}"
    )


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Loading and each day make many objects without cycles, which Python would keep searching."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)
