"""Settings that make the whole suite cheaper, and change no result."""

import gc
import os

# The tests already keep every core busy. OpenBLAS's own threads would only spin while they wait for one.
# This must be set before NumPy is imported, and child processes inherit it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_sessionstart():
    # A process holds millions of objects from the libraries that the tests import, and each full
    # collection of garbage visits them all.
    gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()
