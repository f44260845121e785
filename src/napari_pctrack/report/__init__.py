"""Conditions side by side, in one page."""

from napari_pctrack.report.run import Report, write_report

__all__ = ["Report", "write_report"]
