"""The files that some paths stand for: those in a folder, and the live ones where a log governs it."""

import json
import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import IO

from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.readers import delta
from copulastream.readers.findings import Input
from copulastream.storage import LocalPlace, Place, locate

Given = str | os.PathLike[str] | IO[bytes]

_DATA_NAME = re.compile(
    r"(?!readme|licen[cs]e).*\.(csv|tsv|tab|psv|txt|dat|jsonl|ndjson|json|parquet|pq|arrows?|feather|ipc|zip)"
    r"(\.(gz|bz2|xz|zst))?|.*\.(gz|bz2|xz|zst)",
    re.IGNORECASE,
)
_WORKBOOK_NAME = re.compile(r"(?!~\$).*\.(xls[xmb]?|ods)", re.IGNORECASE)
_SPARK_LOG = "_spark_metadata"
_LOG_FOLDERS = (delta.LOG, _SPARK_LOG, ".hoodie")
_OTHER_LOGS = {
    "an Iceberg table": r"metadata/[^/]*\.metadata\.json(\.gz)?",
    "a Hudi table": r"\.hoodie/.*",
    "a transactional Hive table": r"(delete_)?delta_\d+_\d+[_v\d]*/.*",
    "a Paimon table": r"snapshot/snapshot-\d+",
    "the data of a DuckLake table": r"ducklake-[-0-9a-f]{36}[^/]*\.parquet",
}


def expand(paths: Iterable[Given], members: Sequence[str] = ()) -> list[Input]:
    """What to read, with each folder replaced by the data files under it, in order of name."""
    inputs: list[Input] = []
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            inputs.append(Input(str(getattr(path, "name", "the stream")), stream=path))
        elif os.fspath(path) == "-":
            if any(each.name == "standard input" for each in inputs):
                raise InvalidInputError("standard input can be read only once")
            inputs.append(Input("standard input", stream=sys.stdin.buffer))
        elif (place := locate(path)).is_folder():
            inputs += _in_folder(place, members)
        else:
            inputs.append(Input(str(place), place))
            if isinstance(place, LocalPlace) and (table := _enclosing_table(place.parent)):
                message = f"some files named are in the Delta table {table}, which may have replaced them"
                warnings.warn(f"{message}; name its folder to read its live rows", CopulaStreamWarning, 2)
    for name, times in Counter(each.place.identity for each in inputs if each.place).items():
        if times > 1:
            warnings.warn(f"{name} is named {times} times, and counts as often", CopulaStreamWarning, 2)
    return inputs


def data_files(container: str, names: Iterable[str], members: Sequence[str]) -> list[str]:
    """Which of the files in a folder or an archive to read, in order."""
    names = sorted(names)
    for name in names:
        for kind, pattern in _OTHER_LOGS.items():
            if re.search(f"(^|/){pattern}$", name):
                raise InvalidInputError(
                    f"{container} holds {kind}, whose log says which rows are live; export it with its own"
                    " tools, or pass their Arrow stream to TableSummary.update"
                )
    visible = [name for name in names if not any(map(_hidden, PurePosixPath(name).parts))]
    if members:
        return [name for name in visible if is_member(name, members) or name.lower().endswith(".zip")]
    # A workbook beside other data is most often that data's source, whose rows must not count twice.
    data = _named_like(_DATA_NAME, visible) or _named_like(_WORKBOOK_NAME, visible)
    if not data and len(visible) == 1:
        return visible
    if not data:
        raise InvalidInputError(
            f"{container} holds no CSV, JSON Lines, Parquet or Arrow files, and no workbook;"
            " --member PATTERN chooses files by other names"
        )
    if others := sorted(set(visible) - set(data)):
        listed = ", ".join(others[:3]) + (f" and {len(others) - 3} more" if len(others) > 3 else "")
        why = (
            "--member PATTERN chooses which" if _named_like(_WORKBOOK_NAME, others) else "not named like data"
        )
        warnings.warn(f"{container}: left out {listed}, {why}", CopulaStreamWarning, 2)
    return data


def is_member(name: str, patterns: Sequence[str]) -> bool:
    """Whether a pattern matches a file's path in its folder or archive, or just its name."""
    return any(
        text == pattern or fnmatchcase(text, pattern)
        for pattern in patterns
        for text in (name, PurePosixPath(name).name)
    )


def _named_like(pattern: re.Pattern[str], names: list[str]) -> list[str]:
    return [name for name in names if pattern.fullmatch(PurePosixPath(name).name)]


def _hidden(name: str) -> bool:
    """Whether a tool made it for itself, like .DS_Store, _SUCCESS and __MACOSX."""
    return (
        name.startswith((".", "_")) and name != ".." and not (name[0] == "_" and _DATA_NAME.fullmatch(name))
    )


def _in_folder(folder: Place, members: Sequence[str]) -> list[Input]:
    if table := _enclosing_table(folder):
        found = delta.live_inputs(table, folder)
    else:
        names = list(folder.files(lambda name: name in _LOG_FOLDERS or not _hidden(name)))
        found = {}
        for root in _governed(names, delta.LOG):
            names = [name for name in names if not name.startswith(root)]
            found |= {
                root + name: each for name, each in delta.live_inputs(folder / root, folder / root).items()
            }
        for root in _governed(names, _SPARK_LOG):
            done = set(_committed(folder, [name for name in names if name.startswith(root + _SPARK_LOG)]))
            names = [name for name in names if not name.startswith(root) or PurePosixPath(name).name in done]
        if names or not found:
            chosen = data_files(str(folder), names, members)
            found |= {name: Input(str(folder / name), folder / name, siblings=chosen) for name in chosen}
            members = ()  # They have done their work, and would now also drop the archives.
    inputs = [found[name] for name in sorted(found) if not members or is_member(name, members)]
    if not inputs:
        raise InvalidInputError(f"{folder} holds no live file, or none that --member matches")
    return inputs


def _enclosing_table(folder: Place) -> Place | None:
    """The Delta table that `folder` is, or is a partition of."""
    while not (folder / delta.LOG).exists():
        if "=" not in folder.name:
            return None
        folder = folder.parent
    return folder


def _governed(names: list[str], log: str) -> list[str]:
    """The starts of the paths under each folder that has a log of this name."""
    starts = (re.match(rf"(|.*?/){log}/", name) for name in names)
    return sorted({start[1] for start in starts if start})


def _committed(folder: Place, logs: list[str]) -> Iterator[str]:
    """The names of the files that a Spark stream has committed. Failed tasks leave others behind."""
    for log in logs:
        if re.fullmatch(r"\d+(\.compact)?", PurePosixPath(log).name):
            with (folder / log).open() as file:
                entries = file.read().splitlines()[1:]  # The first line is the format's version.
            try:
                yield from (PurePosixPath(json.loads(entry)["path"]).name for entry in entries)
            except (ValueError, KeyError, TypeError):
                raise InvalidInputError(f"{folder / log} is not a log of Spark's that can be read") from None
