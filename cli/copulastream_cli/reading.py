"""What `summarize` and `ingest` share: the options for files, the progress bar and the account."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from copulastream_cli import output
from copulastream_cli.groups import OptionGroup
from copulastream_cli.options import option, split_names

if TYPE_CHECKING:
    from copulastream.cells.spec import Spec
    from copulastream.readers.reader import Reader, ReadSoFar
    from copulastream.readers.request import ReadOptions, Wanted

_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": ".", "none": ""}
_FORMS_SHOWN = 5


def _setting(text: str, metavar: str | None, *flags: str, **more: Any) -> Any:
    return option(text, *flags, panel="Files (each is detected unless given)", metavar=metavar, **more)


@dataclass(frozen=True)
class Files(OptionGroup):
    """Which files to read, and how."""

    paths: Annotated[
        list[str],
        Argument(
            metavar="FILE...",
            help="CSV, JSON, Parquet, Arrow or a workbook; a folder or a Delta table; an s3:// URL;"
            " or - for standard input.",
        ),
    ]
    weights: Annotated[
        str | None, option("A column that says how often each row counts.", panel="Summary", metavar="COL")
    ] = None
    format: Annotated[str | None, _setting("csv, json, jsonl, parquet, arrow or xlsx.", "NAME")] = None
    encoding: Annotated[str | None, _setting("Such as utf-8, utf-16 or cp1252.", "NAME")] = None
    separator: Annotated[str | None, _setting("One character, or tab or space.", "CHAR")] = None
    decimal: Annotated[str | None, _setting("The decimal mark: . or ,", "CHAR")] = None
    comment: Annotated[str | None, _setting("What starts a comment line, or none.", "TEXT")] = None
    header_line: Annotated[int | None, _setting("The line that names the columns.", "N", min=1)] = None
    names: Annotated[
        str | None,
        _setting("All the names, if there is no header or in place of --header-line's.", "A,B,..."),
    ] = None
    units_rows: Annotated[int | None, _setting("Rows of units under the header.", "N", min=0)] = None
    footer_lines: Annotated[int | None, _setting("Last lines to leave out.", "N", min=0, max=10_000)] = None
    last_line: Annotated[int | None, _setting("The last line to read.", "N", min=1)] = None
    join_tables: Annotated[
        bool,
        _setting("Read tables under one another that have the same header as one.", None, "--join-tables"),
    ] = False
    sheet: Annotated[str | None, _setting("The sheet of a workbook.", "NAME")] = None
    member: Annotated[
        list[str] | None,
        _setting("Which files of a folder or a zip, such as '*.csv'. Repeatable.", "PATTERN"),
    ] = None
    missing: Annotated[
        list[str] | None,
        _setting(
            "Another word or number for a missing value, in all columns or one. Repeatable.", "[COL=]TEXT"
        ),
    ] = None
    strip: Annotated[
        list[str] | None, _setting("A mark to take off numbers, such as * or $. Repeatable.", "TEXT")
    ] = None
    time_format: Annotated[
        str | None, _setting("dmy, mdy, ymd; s, ms, us, ns; compact, excel; or a strptime pattern.", "FORM")
    ] = None
    skip_bad_rows: Annotated[
        bool, _setting("Skip and count rows that cannot be read.", None, "--skip-bad-rows")
    ] = False

    def options(self) -> "ReadOptions":
        from copulastream.readers.request import ReadOptions

        given = {name: value for name, value in vars(self).items() if name not in ("paths", "weights")}
        marks: dict[str, Any] = {
            name: _WORDS.get(given[name], given[name]) for name in ("separator", "decimal", "comment")
        }
        lists: dict[str, Any] = {
            "names": self.names and split_names(self.names),
            **{name: tuple(given[name] or ()) for name in ("missing", "strip", "member")},
        }
        return ReadOptions(**given | marks | lists)

    def wanted(self, spec: "Spec") -> "Wanted":
        from copulastream.readers.request import Wanted

        return Wanted(spec.columns, spec.by, spec.time, self.weights, spec.timezone)

    def reader(self, spec: "Spec") -> "Reader":
        from copulastream.readers.reader import Reader

        return Reader(self.paths, self.wanted(spec), self.options())


@contextmanager
def blocks_with_progress(reader: "Reader") -> Iterator[Iterator[dict[str, Any]]]:
    """The reader's blocks, with a progress bar if standard error is a terminal."""
    with closing(reader.blocks()) as blocks:
        if not sys.stderr.isatty():
            yield blocks
            return
        from rich import progress

        columns = (
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[rows]:,} rows"),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
        )
        with progress.Progress(*columns, console=output.console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=reader.total_bytes, rows=0)

            def shown() -> Iterator[dict[str, Any]]:
                for block in blocks:
                    yield block
                    bar.update(task, completed=reader.bytes_read, rows=reader.account.rows)

            yield shown()


def tell_account(account: "ReadSoFar") -> dict[str, Any]:
    """Say on standard error what was detected and skipped, and give the same as the keys of a JSON object."""
    for form, names in list(account.forms.items())[:_FORMS_SHOWN]:
        others = f" and {output.counted(len(names) - 1, 'more file')}" if len(names) > 1 else ""
        output.note(f"{names[0]}{others}: {form}")
    if len(account.forms) > _FORMS_SHOWN:
        output.note(f"and files in {output.counted(len(account.forms) - _FORMS_SHOWN, 'more form')}")
    if account.missing:
        lacks = ", ".join(
            f"{name} in {output.counted(count, 'row')}" for name, count in account.missing.items()
        )
        output.note(f"missing values: {lacks}")
    if account.bad:
        output.warn(f"skipped {output.counted(account.bad, 'bad row')}; the first: {account.first_bad}")
    return {
        "rows_read": account.rows,
        "missing": dict(account.missing),
        "bad_rows": account.bad,
        "detected": {name: form for form, names in account.forms.items() for name in names},
    }
