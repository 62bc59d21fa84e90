"""The verbs of a table that model all its columns at once."""

from __future__ import annotations

import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any, cast

from copulastream.errors import CopulaStreamWarning
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import Columns
from copulastream.vine.dvine import Vine
from copulastream.vine.source import Table


class ModelVerbs:
    """A server's snapshot overrides `vine`, so that it builds one from decoded cells and keeps it."""

    _lock: AbstractContextManager[Any] = nullcontext()
    """A table that can change replaces this with the reentrant lock that keeps it from changing."""

    @verb(command=False)
    def vine(self, order: Columns = None) -> Vine:
        """A model of all columns at once, as a D-vine. It needs `keep_rows`, and certifies nothing.

        Neighbours in `order` must be summarized pairs. By default it is the order whose
        neighbours depend most strongly. An order may leave columns out.
        """
        with self._lock:
            vine = Vine(cast(Table, self), order)
        for caution in vine.cautions:
            warnings.warn(caution, CopulaStreamWarning, stacklevel=2)
        return vine
