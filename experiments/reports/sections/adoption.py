"""The part of a run's report that shows adoption and membership over time."""

from typing import Any

from experiments.reports.components.charts import chart
from experiments.reports.components.formatting import label, words
from experiments.reports.components.layout import Section
from simulator import Results


def sections(results: Results) -> list[Section]:
    days, figures = results.table("society"), {}
    last = days.iloc[-1]
    axis: dict[str, Any] = {"yaxis_range": [0, 1.04 * last["members"]]}
    line = {"mode": "lines" if len(days) > 1 else "markers", "line_shape": "hv"}
    kinds = [column for column in days if column.endswith("_owners")]
    if kinds:
        figure = figures["adoption"] = chart(
            "Owners", "Number of members", "Day", showlegend=True, **axis
        )
        for column in kinds:
            name = label(words(column.removesuffix("_owners")))
            figure.add_scatter(x=days["day"], y=days[column], name=name, **line)
    if (days["inside"] < days["members"]).any():
        figure = figures["membership"] = chart(
            "In the community", "Number of members", "Day", **axis
        )
        figure.add_scatter(x=days["day"], y=days["inside"], name="inside", **line)
    text = (
        f"Members got {days['installations'].sum()} new devices. On the last day, "
        f"{last['inside']} of {last['members']} belong to the community."
    )
    return [Section("Adoption and membership", text, figures)] if figures else []
