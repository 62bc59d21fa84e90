"""One self-contained HTML page about a summary."""

from copulastream.report.page import render_report

__all__ = ["render_report"]
