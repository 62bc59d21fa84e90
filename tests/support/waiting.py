"""Waiting for what another thread or process does."""

import time


def eventually(condition, seconds=90):
    """The first true value of `condition()`. The deadline is long, since machines are busy at times."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not true after {seconds} s"
        time.sleep(0.02)
    return value
