"""The report of a study."""

from experiments.reports.components.charts import bar_rows
from experiments.reports.components.formatting import label, ticks, words
from experiments.reports.components.layout import Page, Section
from experiments.studies import Study


def page(study: Study) -> Page:
    sections = [Section("How the data differ", study.differences)]
    for title, table in study.tables.items():
        figures = {}
        if title in study.plotted:
            unit, *columns = study.plotted[title]
            names = table.iloc[:, 0]
            one_quantity = all(column.startswith(columns[0]) for column in columns)
            x = label(f"{words(columns[0])} ({unit})" if one_quantity else unit)
            y, row_height = label(words(names.name)), max(16 * len(columns), 36)
            figure = bar_rows("", x, y, len(table) + 1, row_height, showlegend=True)
            figures[title] = figure
            for column in columns:
                name = label(words(column))
                figure.add_bar(y=ticks(list(names)), x=table[column], name=name, orientation="h")
        sections.append(Section(title, "", figures, table))
    return Page(study.title, study.source, study.finding, {}, sections, [])
