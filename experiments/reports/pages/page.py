"""One HTML file that needs no network."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from experiments.comparison import Comparison
from experiments.reports.components.formatting import number, words
from experiments.reports.components.layout import Page
from experiments.reports.components.terms import explained
from experiments.reports.pages import compared, run, studied, swept
from experiments.stored import Outcome, load
from experiments.studies import Study
from experiments.sweeps import Sweep
from simulator import InputError
from simulator.results.folder import write_atomically

Source = Outcome | str | os.PathLike[str]


def as_outcome(source: Source) -> Outcome:
    return load(source) if isinstance(source, str | os.PathLike) else source


def _page(outcome: Outcome) -> Page:
    if isinstance(outcome, Comparison):
        return compared.page(outcome)
    if isinstance(outcome, Sweep):
        return swept.page(outcome)
    return studied.page(outcome) if isinstance(outcome, Study) else run.page(outcome)


def warnings(outcome: Outcome) -> list[str]:
    """What a reader must know before trusting the figures."""
    if isinstance(outcome, Comparison):
        return compared.warnings(outcome)
    if isinstance(outcome, Sweep):
        return swept.warnings(outcome)
    return [] if isinstance(outcome, Study) else run.warnings(outcome)


def figures(source: Source) -> dict[str, go.Figure]:
    """The report's Plotly figures, by name.

    `source` is a `Results`, a `Comparison`, a `Sweep` or a `Study`, or the folder of one.
    """
    sections = _page(as_outcome(source)).sections
    return {name: figure for section in sections for name, figure in section.figures.items()}


def cells(table: pd.DataFrame) -> dict[str, Any]:
    """A table's headings and rows as text, and which columns hold numbers."""
    largest = table.select_dtypes("float").abs().max().fillna(0)
    columns = [[number(value, key, largest.get(key, 0)) for value in table[key]] for key in table]
    return {
        "headings": [words(key) for key in table],
        "numeric": [pd.api.types.is_numeric_dtype(table[key]) for key in table],
        "rows": list(zip(*columns, strict=True)),
    }


@cache
def template(name: str) -> jinja2.Template:
    """One of the pages in `web/`. It escapes users' text."""
    loader = jinja2.FileSystemLoader(Path(__file__).parents[1] / "web")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)


def report(source: Source, to: str | os.PathLike[str] | None = None) -> Path:
    """Write the report as one HTML file that needs no network, and return its path.

    - `source`: a `Results`, a `Comparison`, a `Sweep` or a `Study`, or the folder of one.
    - `to`: the file, by default report.html in the results' folder.
    """
    outcome = as_outcome(source)
    if to is None and outcome.folder is None:
        raise InputError("these results are in no folder, so say where the report goes")
    path = Path(to) if to is not None else Path(outcome.folder or "") / "report.html"
    page = template("report.html").render(
        page=_page(outcome), cells=cells, explained=explained, plotly=get_plotlyjs()
    )
    write_atomically(path, page)
    return path
