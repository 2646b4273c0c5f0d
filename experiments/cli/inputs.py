"""What the command line's arguments stand for."""

import runpy
import traceback
from pathlib import Path
from typing import Any

from experiments.catalogue import located
from simulator import InputError, Scenario, load_scenario
from simulator.scenario.text.overrides import parse_setting


def overrides(settings: list[str] | None) -> dict[str, Any]:
    return dict(map(parse_setting, settings or ()))


def conditions(where: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for condition in where or ():
        if "=" not in condition:
            raise InputError(f'--where "{condition}": write COLUMN=VALUE')
        column, _, value = condition.partition("=")
        listed = value.startswith("[") and value.endswith("]")
        values = map(str, parse_setting(condition)[1]) if listed else [value]
        found.setdefault(column, []).extend(values)
    return found


def bounds(text: str) -> list[str | None]:
    parts = [part.strip() for part in text.strip("[]").split(",")]
    if len(parts) != 2:
        raise InputError(f'--clip "{text}": write LOW,HIGH, of which one may be empty')
    return [None if part in ("", "null") else part for part in parts]


def run_plugins(paths: list[Path] | None) -> None:
    for path in paths or ():
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        try:
            runpy.run_path(str(path), run_name=f"wattfair_plugin_{path.stem}")
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            where = f", line {lines[-1]}" if lines else ""
            raise InputError(f"{path}{where}: {type(error).__name__}: {error}") from None


def scenario(source: str, settings: list[str] | None, plugins: list[Path] | None) -> Scenario:
    run_plugins(plugins)
    return load_scenario(located(source), overrides(settings))
