"""How a market asks for a figure in the report."""

from typing import NamedTuple


class Chart(NamedTuple):
    """A column of one of the market's tables, added up for each value of `x`.

    It is stored with the results, so the report needs none of the market's code.
    """

    title: str
    """The figure's heading."""
    table: str
    """The name of one of the clearing's `tables`. Only rows of day-ahead gates are drawn."""
    y: str
    """The column of numbers to add up."""
    label: str
    """The label of the vertical axis, with the unit. `{currency}` stands for the scenario's."""
    x: str = "time"
    """The column along the horizontal axis. `time` gives lines, and any other column bars."""
    by: str | None = None
    """A column for each of whose values there is a line or a bar."""
