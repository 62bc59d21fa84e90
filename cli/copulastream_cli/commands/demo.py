"""`demo`."""

import signal
from pathlib import Path
from typing import Annotated

from copulastream_cli import output
from copulastream_cli.options import option


def demo(
    report: Annotated[Path, option("Where to write the report.", metavar="FILE.html")] = Path(
        "flights-report.html"
    ),
) -> None:
    """Send a year of New York's flights through three workers and an aggregator, and ask about delays."""
    from copulastream_cli.demo.story import tell

    output.check_destination(report)
    # Being told to stop then cleans up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        tell(report)
    finally:
        signal.signal(signal.SIGTERM, previous)
