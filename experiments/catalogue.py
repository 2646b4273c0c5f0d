"""The bundled scenarios and sweeps."""

import os
from pathlib import Path
from typing import Any

from markets.basics.schema import suggest
from simulator import InputError

_FOLDER = Path(__file__).with_name("examples")


def examples() -> dict[str, str]:
    """Each name, with the first line of its file."""
    paths = sorted(_FOLDER.glob("*.yaml"))
    return {p.stem: p.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for p in paths}


def example(name: str) -> Path:
    """The path of a bundled scenario or sweep, by a `name` that `wattfair examples` lists."""
    if name not in examples():
        raise InputError(f'there is no example "{name}". {suggest(name, examples())}')
    return _FOLDER / f"{name}.yaml"


def located(source: Any, folder: Path = Path()) -> Any:
    """A file in `folder` if there is one, or else the example of that name. Data pass through."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = folder / source
    if os.path.isfile(path) or path.suffix or os.fspath(source) != path.name:
        return path
    if path.name not in examples():
        raise InputError(
            f"{path}: no such file, and no such example. {suggest(path.name, examples())}"
        )
    return example(path.name)
