"""How a table's verbs differ at a server: models are built of decoded cells, and give no warnings."""

from copulastream.table.summary import TableSummary
from copulastream.table.verbs import TableVerbs


class ServedTable(TableVerbs):
    _warns_of_cautions = False

    def table(self) -> TableSummary:
        """The decoded cells. It is the same object for as long as they do not change."""
        raise NotImplementedError

    def _local_table(self) -> TableSummary:
        return self.table()
