"""A market's report: one HTML page that needs no network."""

from epf_pipeline.report.page import write_report

__all__ = ["write_report"]
