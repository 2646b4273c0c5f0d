"""Figures, the offline HTML report, and exports to spreadsheets."""

from experiments.reports.page import figures, report
from experiments.reports.spreadsheets import export

__all__ = ["export", "figures", "report"]
