"""How many seeds, histories or mutations a seeded test takes.

`make test` takes the first few of a long sweep. `make test-all` sets TEST_FULL=1, and takes them all.
"""

import os


def sweep_size(variable, *, quick, full):
    """The number in the environment's `variable` if that is set, and otherwise `quick` or `full`."""
    return int(os.environ.get(variable, full if os.environ.get("TEST_FULL") else quick))
