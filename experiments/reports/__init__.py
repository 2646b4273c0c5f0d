"""Figures, the offline HTML report, members' statements, and exports to spreadsheets."""

from experiments.reports.exports.spreadsheets import export
from experiments.reports.exports.statements import statements
from experiments.reports.pages.page import figures, report

__all__ = ["export", "figures", "report", "statements"]
