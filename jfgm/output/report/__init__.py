"""The report of a fit or a comparison: one HTML file that works offline."""

from jfgm.output.report.page import write_report

__all__ = ["write_report"]
