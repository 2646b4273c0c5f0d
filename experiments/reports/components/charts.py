"""Plotly charts, and the look that they all share."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from experiments.reports.components.colours import CYCLE, GREY
from experiments.reports.components.formatting import rounded

# In grey print, dashes, symbols and hatching tell apart what colours do on a screen.
DASHES = ["solid", "6px,2px", "2px,2px", "8px,2px,2px,2px", "12px,3px"]
_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x"]
_STROKES = [
    {"line": {"dash": dash}, "marker": {"symbol": symbol}}
    for dash, symbol in zip(DASHES, _SYMBOLS, strict=True)
]
_HATCHINGS = [{"shape": shape, "fillmode": "overlay", "size": 6} for shape in ("", "/", ".", "x")]
_BARS = [{"marker": {"pattern": hatching}} for hatching in _HATCHINGS]
_TEMPLATE = go.layout.Template(data={"scatter": _STROKES, "bar": _BARS})
_MOST_SLOTS = 1400

Lines = Mapping[Any, dict[str, Any]]
"""By column of a table, the name and the style of its line, as `add_steps` takes them."""


def evenly_picked(count: int, most: int) -> np.ndarray:
    """At most `most` positions among `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def chart(title: str, y: str, x: str, height: int = 340, **layout: Any) -> go.Figure:
    grid = {"gridcolor": "#e8ebef", "zerolinecolor": "#b9c0c9", "automargin": True}
    top_left = {"x": 0, "xref": "paper", "y": 1, "yref": "container", "pad": {"t": 14}}
    row_above = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
    ticks_only = {"showgrid": False, "zeroline": False, "ticks": "outside", "tickcolor": GREY}
    settings = {
        "template": _TEMPLATE,
        "title": top_left | {"text": title, "font": {"size": 15}},
        "height": height,
        "colorway": CYCLE,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#26303b"},
        "margin": {"l": 60, "r": 20, "t": 70, "b": 40},
        "legend": row_above | {"traceorder": "normal"},
        "xaxis": grid | ticks_only | {"title": {"text": x, "standoff": 8}},
        "yaxis": grid | {"title": {"text": y, "standoff": 8}},
    }
    figure = go.Figure(layout=settings)
    return figure.update_layout(**layout) if layout else figure


def bar_rows(
    title: str, x: str, y: str, rows: int, row_height: int = 30, **layout: Any
) -> go.Figure:
    """A chart with a row for each name, which leaves room for long ones."""
    figure = chart(title, y, x, height=130 + row_height * rows, **layout)
    figure.update_xaxes(showgrid=True, zeroline=True, nticks=6)
    return figure.update_yaxes(type="category", autorange="reversed", showgrid=False, dtick=1)


def heat(figure: go.Figure, unit: str, z: Any, **trace: Any) -> go.Figure:
    """Add a heat map: lighter is more, or with both signs, orange below 0 and purple above."""
    values = np.asarray(z, dtype=float)
    signed = np.nanmin(values, initial=0) < 0 < np.nanmax(values, initial=0)
    scale = {"colorscale": "PuOr", "zmid": 0} if signed else {"colorscale": "Cividis"}
    tiles = {"xgap": 1, "ygap": 1, "hoverongaps": False}
    figure.add_heatmap(z=rounded(values), colorbar=colour_bar(unit), **tiles, **scale, **trace)
    return figure.update_yaxes(showgrid=False, zeroline=False)


def colour_bar(unit: str) -> dict[str, Any]:
    return {"title": {"text": unit, "side": "right"}, "thickness": 10, "outlinewidth": 0}


def add_steps(figure: go.Figure, series: pd.Series, name: str, **line: Any) -> None:
    """A line that holds each value through its slot."""
    x, y = list(series.index), series.to_numpy(dtype=float).round(6)
    x.append(x[-1] + (x[-1] - x[-2] if len(x) > 1 else pd.Timedelta(hours=1)))
    area = {}
    if "stack" in line:
        hatching = {"shape": line.pop("hatch", ""), "bgcolor": line["color"], "fgcolor": "white"}
        area = {"stackgroup": line.pop("stack"), "fillcolor": line["color"]}
        area["fillpattern"] = hatching | {"size": 6, "solidity": 0.2}
    style = {"shape": "hv", "width": 0 if area else 1.8} | line
    figure.add_scatter(
        x=np.array(x), y=np.r_[y, y[-1]], name=name, mode="lines", line=style, meta="steps", **area
    )


def is_long(slots: int) -> bool:
    """Whether there are too many slots to draw each."""
    return slots > _MOST_SLOTS


def over_time(
    frame: pd.DataFrame, title: str, y: str, **layout: Any
) -> Iterator[tuple[str, go.Figure, pd.DataFrame]]:
    """Views of a table of slots, each with a suffix and an empty chart. A long run gets means."""
    local = pd.DatetimeIndex(frame.index).tz_localize(None)
    if not is_long(len(frame)):
        by_slot = frame.set_axis(local.to_series().cummax())
        yield "", chart(title, y, "Local time", **layout), by_slot
        return
    by_day = frame.groupby(local.normalize()).mean()
    by_hour = frame.groupby(np.asarray(local.hour + local.minute / 60)).mean()
    yield "", chart(f"{title}, mean of each day", y, "Day", **layout), by_day
    yield "_by_hour", chart(f"{title}, mean day", y, "Hour of the day", **layout), by_hour


def step_charts(
    name: str, frame: pd.DataFrame, lines: Lines, title: str, y: str, **layout: Any
) -> dict[str, go.Figure]:
    """The charts `over_time` with their `lines` drawn, each under `name` and its suffix."""
    figures = {}
    for suffix, figure, view in over_time(frame, title, y, **layout):
        figures[name + suffix] = figure
        for column, line in lines.items():
            add_steps(figure, view[column], **line)
    return figures


def tariff_lines(width: float) -> dict[str, dict[str, Any]]:
    """The grid's two prices, as `Lines` of the table `community`."""
    return {
        "buy": {"name": "grid asks", "color": GREY, "dash": "dash", "width": width},
        "sell": {"name": "grid pays", "color": GREY, "dash": "dot", "width": width},
    }
