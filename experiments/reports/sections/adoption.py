"""The part of a run's report that shows adoption and membership over time."""

from functools import partial

from experiments.reports.components.charts import chart
from experiments.reports.components.formatting import label, words
from experiments.reports.components.layout import Section
from simulator import Results


def sections(results: Results) -> list[Section]:
    days, figures = results.table("society"), {}
    last = days.iloc[-1]
    everyone = [0, 1.04 * last["members"]]
    head_count = partial(chart, y="Number of members", x="Day", yaxis_range=everyone)
    line = {"mode": "lines" if len(days) > 1 else "markers", "line_shape": "hv"}
    kinds = [column for column in days if column.endswith("_owners")]
    if kinds:
        figure = figures["adoption"] = head_count("Owners", showlegend=True)
        for column in kinds:
            name = label(words(column.removesuffix("_owners")))
            figure.add_scatter(x=days["day"], y=days[column], name=name, **line)
    if (days["inside"] < days["members"]).any():
        figure = figures["membership"] = head_count("In the community")
        figure.add_scatter(x=days["day"], y=days["inside"], name="inside", **line)
    text = (
        f"Members got {days['installations'].sum()} new devices. On the last day, "
        f"{last['inside']} of {last['members']} belong to the community."
    )
    return [Section("Adoption and membership", text, figures)] if figures else []
