"""`demo`."""

from pathlib import Path
from typing import Annotated

from copulastream import InvalidInputError
from copulastream_cli import output
from copulastream_cli.foreground import stopping_as_ctrl_c_does
from copulastream_cli.options import option

_LIVE = "With --live"


def demo(
    report: Annotated[Path, option("Where to write the report.", metavar="FILE.html")] = Path(
        "flights-report.html"
    ),
    live: Annotated[bool, option("Replay the year day by day, to watch in the browser.", "--live")] = False,
    http: Annotated[
        str, option("Where to serve the page; by default any free port.", panel=_LIVE, metavar="HOST:PORT")
    ] = "127.0.0.1:0",
    speed: Annotated[float, option("The days replayed each second.", panel=_LIVE, metavar="DAYS")] = 1,
    open_browser: Annotated[bool, option("Open the page in a browser too.", "--open", panel=_LIVE)] = False,
) -> None:
    """Send a year of New York's flights through three workers and an aggregator, and ask about delays."""
    with stopping_as_ctrl_c_does():
        if live:
            from copulastream_cli.demo.live import replay

            if not 0.001 <= speed <= 10_000:
                raise InvalidInputError(f"--speed is from 0.001 to 10000 days each second, not {speed}")
            replay(http, speed, open_browser)
        else:
            from copulastream_cli.demo.story import tell

            output.check_destination(report)
            tell(report)
