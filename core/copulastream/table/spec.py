"""The place at which pickles made by release 0.1 look for the class of a table's `spec`."""

from copulastream.cells.spec import Spec

__all__ = ["Spec"]
