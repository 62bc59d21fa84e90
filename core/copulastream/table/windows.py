"""The place at which pickles made by release 0.1 look for the class of a spec's windows."""

from copulastream.cells.windows import Windows

__all__ = ["Windows"]
