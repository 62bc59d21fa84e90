"""How a table's verbs differ at a server: models are built of decoded cells, and give no warnings."""

from typing import Any

from copulastream.table.summary import TableSummary
from copulastream.table.verbs import TableVerbs


class ServedTable(TableVerbs):
    _warns_of_cautions = False

    def table(self) -> TableSummary:
        """The decoded cells. It is the same object for as long as they do not change."""
        raise NotImplementedError

    @property
    def rows(self) -> None:
        """Under decay, models read this table itself, and only through its pairs."""

    def _local_table(self) -> Any:
        return self if self.half_life else self.table()
