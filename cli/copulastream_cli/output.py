"""Everything that the commands print: results to standard output, the rest to standard error.

Names, labels and messages may hold a user's text. All of it passes through `printable`,
and none of it is read as markup.
"""

import io
import json
import math
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from datetime import date
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from copulastream import InvalidInputError

if TYPE_CHECKING:
    from rich.console import Console

# Control characters, the marks that reorder or break a line, and bytes that were not Unicode.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def printable(text: object) -> str:
    """`text` with anything that a terminal would obey spelled out as an escape."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def console(*, stderr: bool = False) -> "Console":
    """A Rich console that takes text literally."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    # A pipe has no width, so nothing is wrapped or cut to fit one.
    width = None if stream.isatty() else 10_000
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def say(text: object = "") -> None:
    """Print a line of the result."""
    print(printable(text), flush=True)


def note(text: object) -> None:
    """Tell the user something that is not part of the result."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: object) -> None:
    note(f"warning: {text}")


def print_json(value: object) -> None:
    """Print strict JSON, in which NaN is null and infinities are "Infinity" and "-Infinity"."""
    print(json.dumps(_jsonable(value), indent=2, allow_nan=False), flush=True)


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return value.isoformat() if isinstance(value, date) else value


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, left: Collection[int] = (0,)
) -> None:
    """Print aligned columns. Those numbered in `left` are flush left, and the rest flush right."""
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [cell + gaps[i] if i in left else gaps[i] + cell for i, cell in enumerate(line)]
        text = "  ".join(cells).rstrip()
        if number == 0 and sys.stdout.isatty():
            console().out(text, style="bold")
        else:
            print(text)
    sys.stdout.flush()


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print CSV that a spreadsheet opens without running any of it as a formula."""
    import csv

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)
    sys.stdout.flush()


def _csv_cell(cell: object) -> object:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, str):
        risky = _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
        return ("'" if risky else "") + printable(cell)
    return cell


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before the work is done, a file that cannot be written or that is being read."""
    if str(path) == "-":
        raise InvalidInputError("-o takes the name of a file; /dev/stdout is that of standard output")
    if path.is_dir() or not path.absolute().parent.is_dir():
        problem = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InvalidInputError(f"cannot write {path}: {problem}")
    if path.exists() and not path.is_file():  # A pipe or a device.
        return
    if not os.access(path.resolve().parent, os.W_OK):
        raise InvalidInputError(f"cannot write {path}: its folder is read-only")
    for each in inputs:
        if _is_file_of(sys.stdin, path) if str(each) == "-" else _is_same(each, path):
            raise InvalidInputError(f"{path} is also an input, which would be lost; choose another name")


def _is_same(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def _is_file_of(stream: IO[str], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(stream.fileno()), path.stat())
    except (OSError, ValueError):
        return False


@contextmanager
def written(path: Path, data: bytes) -> Iterator[None]:
    """Write a file whole or not at all. If it is standard output, what the block prints stays out of it."""
    from copulastream.codec.files import write_atomically

    stream = sys.stderr if _is_file_of(sys.stdout, path) else sys.stdout
    write_atomically(path, data)
    with redirect_stdout(stream):
        yield


@contextmanager
def redirected(path: Path) -> Iterator[None]:
    """Send the result to a file, which is written whole or not at all."""
    from copulastream.codec.files import write_atomically

    with redirect_stdout(io.StringIO()) as text:
        yield
    write_atomically(path, text.getvalue().encode())


def byte_size(count: float) -> str:
    """A number of bytes in decimal units, such as `20.3 kB`."""
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5 or unit == "GB":
            break
        count /= 1000
    return f"{count:,.0f} {unit}" if unit == "B" or count >= 100 else f"{count:.1f} {unit}"


def counted(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
