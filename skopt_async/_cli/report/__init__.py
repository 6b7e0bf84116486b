"""The report of a run, as one HTML page."""

from skopt_async._cli.report.page import write_report

__all__ = ["write_report"]
