"""`wattfair init`: from meter files to a commented scenario that runs."""

import os
from collections.abc import Sequence
from pathlib import Path

from experiments.drafting import meters, survey, text
from simulator import InputError, Scenario, load_scenario
from simulator.reading import Library
from simulator.scenario.loading import build
from simulator.scenario.text.document import Document, parse

__all__ = ["draft"]


def _relative(file: Path, folder: Path) -> str:
    """So that a scenario can be moved together with its data."""
    whole = file.resolve()
    near = folder in whole.parents or folder.parent in whole.parents[:3]
    return Path(os.path.relpath(whole, folder) if near else whole).as_posix()


def draft(
    files: Sequence[Path], out: Path, timezone: str | None = None, unit: str | None = None
) -> tuple[Scenario, list[str]]:
    """Write the scenario, unless `out` exists, and give it with what had to be guessed."""
    if os.path.lexists(out):
        raise InputError(f"{out} exists already, and is left as it is. Name another with --out.")
    folder = out.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{out.parent}: no such folder")
    library = Library(folder)
    names = list(dict.fromkeys(_relative(file, folder) for file in files))
    found = survey.Survey(library, names, timezone, unit)
    written = text.Draft(out.stem, found.zone, found.zone_guess, meters.arrange(found.series))
    build(Document(parse(written.text, str(out)), str(out), folder), library)
    with out.open("x", encoding="utf-8") as file:
        file.write(written.text)
    return load_scenario(out), written.guesses
