"""Tables of results as text, as HTML for a notebook, and as pandas frames. Users' names stay text in each."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from copulastream.extras import require

Cells = Iterable[Sequence[object]]


def text_table(header: Sequence[object], rows: Cells, *, labels: int = 1) -> str:
    """Aligned columns. The first `labels` of them are flush left, and the rest flush right."""
    lines = [[_printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place < labels else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def html_table(header: Sequence[object], rows: Cells, caption: str = "", *, labels: int = 1) -> str:
    """A table whose first `labels` columns are the headings of its rows."""

    def line(cells: Sequence[object], headings: int) -> str:
        tags = ("th" if place < headings else "td" for place in range(len(cells)))
        return "".join(f"<{tag}>{_escaped(cell)}</{tag}>" for tag, cell in zip(tags, cells, strict=True))

    body = "".join(f"<tr>{line(row, labels)}</tr>" for row in rows)
    title = f"<caption>{_escaped(caption)}</caption>" if caption else ""
    # These two classes keep notebooks from reading the dollar signs in a name as mathematics.
    start = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{start}{title}<thead><tr>{line(header, len(header))}</tr></thead><tbody>{body}</tbody></table>"


def html_notes(sentences: Iterable[str]) -> str:
    """Cautions, to go below a table."""
    return "".join(
        f'<p class="tex2jax_ignore mathjax_ignore"><em>{_escaped(each)}</em></p>' for each in sentences
    )


def frame(header: Sequence[object], rows: Cells, *, index: int = 0) -> Any:
    """A `pandas.DataFrame` whose first `index` columns are its index."""
    pandas = require("pandas", extra="frames")
    table = pandas.DataFrame(list(rows), columns=range(len(header)))
    if index:
        # Going by position lets a label have the same name as one of the other columns.
        table = table.set_index(list(range(index))).rename_axis(list(header[:index]))
    return table.set_axis(list(header[index:]), axis="columns")


def _printable(cell: object) -> str:
    """The text of a cell, with anything that a terminal would obey spelled out."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(cell))


def _escaped(cell: object) -> str:
    return html.escape(_printable(cell))
