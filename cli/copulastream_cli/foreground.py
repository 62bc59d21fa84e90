"""What `explore` and `demo` share, as commands that run until they are stopped."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def stopping_as_ctrl_c_does() -> Iterator[None]:
    """Within the block SIGTERM raises KeyboardInterrupt, so that temporary files are cleaned up."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def announce(url: str, open_browser: bool) -> None:
    """Say where the page is, in the words that a server uses."""
    print(f"serving on {url}", flush=True)
    if sys.stderr.isatty():
        print("Open that address in a browser. Ctrl-C stops.", file=sys.stderr)
    if open_browser:
        import webbrowser

        webbrowser.open(url)


def wait_for_ctrl_c() -> NoReturn:
    """The sleeps are short, since a signal that reaches one of gRPC's threads does not end one."""
    while True:
        time.sleep(0.2)
