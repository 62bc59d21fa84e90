"""Plain logs on standard error, one line an event."""

import logging
import time

_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))}


class _Lines(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:
        # Messages quote what clients sent, which must not pass for a line of its own.
        return super().formatMessage(record).translate(_CONTROLS)


def start_logging(level: str = "info") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines("%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("copulastream", "copulastream_wire", "copulastream_client", "copulastream_server"):
        logging.getLogger(package).setLevel(level.upper())
    logging.captureWarnings(True)


class Throttle:
    """Lets an event of each kind through once in a while, so that a repeated fault cannot flood the log."""

    def __init__(self, seconds: float = 10.0) -> None:
        self._seconds = seconds
        self._last: dict[object, float] = {}

    def allows(self, kind: object = None) -> bool:
        now = time.monotonic()
        if now < self._last.get(kind, float("-inf")) + self._seconds:
            return False
        self._last[kind] = now
        return True
