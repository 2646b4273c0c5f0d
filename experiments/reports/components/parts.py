"""What reports are made of, and the look that all figures share."""

import html
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from markets.basics.tolerances import ROUNDING

# Okabe and Ito's colours, which colour-blind readers tell apart. Dashes, symbols and hatching do
# the same in grey print.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY, BLACK = "#cc79a7", "#56b4e9", "#8a94a0", "#222222"
COLOURS = [BLUE, ORANGE, GREEN, PURPLE, RED, SKY, BLACK, GREY]
DASHES = ["solid", "6px,2px", "2px,2px", "8px,2px,2px,2px", "12px,3px"]
_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x"]
_TEMPLATE = go.layout.Template(
    data={
        "scatter": [
            {"line": {"dash": dash}, "marker": {"symbol": symbol}}
            for dash, symbol in zip(DASHES, _SYMBOLS, strict=True)
        ],
        "bar": [
            {"marker": {"pattern": {"shape": shape, "fillmode": "overlay", "size": 6}}}
            for shape in ("", "/", ".", "x")
        ],
    }
)
MOST_ROWS = 2000
_PERCENT = ("self_sufficiency", "self_consumption", "highest_loading", "largest_gap")
_COUNTS = ("members_worse_off", "members_paying_more", "unproven_clearings", "unconverged_flows")
_MOST_SLOTS = 1400


@dataclass
class Section:
    """A heading with any of: a sentence, figures by name, and a table."""

    title: str
    text: str = ""
    figures: dict[str, go.Figure] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    terms: Sequence[str] = ()
    """What needs explaining, beside the table's columns."""
    moments: dict[str, Any] | None = None
    """What the figures show at other times, for a slider."""
    members: dict[str, Any] | None = None
    """Each member's numbers, for a list to choose from."""


@dataclass
class Page:
    title: str
    subtitle: str
    answer: str
    tiles: dict[str, str]
    sections: list[Section]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    terms: Sequence[str] = ()


def label(text: Any) -> str:
    """Plotly reads tags in its labels, so a user's text is escaped."""
    return html.escape(str(text), quote=False)


def tick(text: Any, width: int = 18) -> str:
    """A label on an axis, in lines that fit a phone."""
    return "<br>".join(map(label, textwrap.wrap(str(text), width))) or " "


def ticks(texts: Sequence[Any], width: int = 18) -> list[str]:
    """Labels of at most two lines. An axis would merge equal ones, so those get a number."""
    short = [str(t) if len(str(t)) <= 2 * width else f"{str(t)[: 2 * width - 1]}…" for t in texts]
    if len(set(short)) < len(short):
        short = [f"{number}. {text}" for number, text in enumerate(short, 1)]
    return [tick(text, width) for text in short]


def words(key: Any) -> str:
    """A column's name as a heading."""
    units = {"kwh": "kWh", "kw": "kW", "pu": "pu"}
    text = re.sub(r"_(kwh|kw|pu)(?![a-z])", lambda unit: f" ({units[unit[1]]})", str(key))
    names = {"qos": "QoS", "qoe": "QoE", "mim": "MiM", "qot": "QoT", "qoc": "QoC", "ims": "ImS"}
    names |= {"pv": "PV", "ev": "EV", "chp": "CHP"}
    text = (
        text
        if "." in text
        else text.replace("standalone", "stand-alone").replace("self_", "self-").replace("_", " ")
    )
    first, space, rest = text.partition(" ")
    return text if "." in text else names.get(first, first[:1].upper() + first[1:]) + space + rest


def number(value: Any, key: Any = "", largest: float = 0.0) -> str:
    """A value as a table shows it, with as many decimals as the `largest` of its column."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return "–"
    if np.isinf(value) and key == "payback_years":
        return "never"
    if "." in str(key):
        return f"{value:.6g}"  # A swept key's value.
    if str(key).startswith(_PERCENT):
        return f"{100 * value:.1f} %"
    if str(key) in _COUNTS:
        return f"{value:.0f}"
    if str(key).endswith("_pu"):
        return f"{value:.4f}"
    size = max(abs(value), largest)
    if ROUNDING < size < 5e-3:
        return f"{value:.3g}" if abs(value) > 1e-6 * size else "0"
    decimals = 0 if size >= 100_000 else 3 if ROUNDING < size <= 1 else 2
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def evenly_picked(count: int, most: int) -> np.ndarray:
    """At most `most` positions among `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def rounded(values: Any, largest: float | None = None) -> Any:
    """Plain lists with five digits of the largest value, and None for NaN, to keep a page small."""
    array = np.asarray(values, dtype=float)
    size = np.nanmax(abs(array), initial=0) if largest is None else largest
    decimals = 4 - int(np.floor(np.log10(size))) if size > 0 else 0
    cells = (array.round(max(decimals, 2)) + 0.0).astype(object)
    cells[np.isnan(array)] = None
    return cells.tolist()


def money(value: float) -> str:
    """An amount in a sentence: in cents, unless those would hide it."""
    return f"{value:.3g}" if ROUNDING < abs(value) < 0.1 else f"{round(value, 2) + 0.0:,.2f}"


def chart(title: str, y: str, x: str, height: int = 340, **layout: Any) -> go.Figure:
    grid = {"gridcolor": "#e8ebef", "zerolinecolor": "#b9c0c9", "automargin": True}
    settings = {
        "template": _TEMPLATE,
        "title": {
            "text": title,
            "x": 0,
            "xref": "paper",
            "y": 1,
            "yref": "container",
            "pad": {"t": 14},
            "font": {"size": 15},
        },
        "height": height,
        "colorway": COLOURS,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#26303b"},
        "margin": {"l": 60, "r": 20, "t": 70, "b": 40},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "xaxis": grid
        | {
            "title": {"text": x, "standoff": 8},
            "showgrid": False,
            "zeroline": False,
            "ticks": "outside",
            "tickcolor": GREY,
        },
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
    figure.add_heatmap(
        z=rounded(values),
        hoverongaps=False,
        xgap=1,
        ygap=1,
        colorbar=colour_bar(unit),
        **scale,
        **trace,
    )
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
        yield (
            "",
            chart(title, y, "Local time", **layout),
            frame.set_axis(local.to_series().cummax()),
        )
        return
    by_day = frame.groupby(local.normalize()).mean()
    by_hour = frame.groupby(np.asarray(local.hour + local.minute / 60)).mean()
    yield "", chart(f"{title}, mean of each day", y, "Day", **layout), by_day
    yield "_by_hour", chart(f"{title}, mean day", y, "Hour of the day", **layout), by_hour
