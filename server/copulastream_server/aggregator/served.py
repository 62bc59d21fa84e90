"""The one way in which the verbs of a table differ at a server: a vine is kept, and gives no warnings."""

from typing import Any
from weakref import WeakKeyDictionary

from copulastream.table.summary import TableSummary
from copulastream.table.verbs import TableVerbs
from copulastream.vine.dvine import Vine

_last_vines: WeakKeyDictionary[TableSummary, tuple[list[Any], Vine]] = WeakKeyDictionary()
"""For decoded cells, the last vine that was built of them and the arguments that give it."""


class ServedTable(TableVerbs):
    def table(self) -> TableSummary:
        """The decoded cells. It is the same object for as long as they do not change."""
        raise NotImplementedError

    def vine(self, order: Any = None, **options: Any) -> Vine:
        table, asked = self.table(), (None if order is None else tuple(order), options)
        known, vine = _last_vines.get(table, ([], None))
        if vine is None or asked not in known:
            vine = Vine(table, order, **options)
            # A client's later questions name the order that the vine turned out to have.
            _last_vines[table] = [asked, (vine.order, options)], vine
        return vine
