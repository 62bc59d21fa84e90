"""Paths, folders, archives and standard input, as streams of bytes. Content decides a format, not a name."""

import bz2
import gzip
import io
import lzma
import os
import re
import select
import stat
import sys
import time
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, Any

import pyarrow as pa

from copulastream.errors import CopulaStreamWarning, InvalidInputError

STDIN = Path("-")

_DATA_NAME = re.compile(
    r"(?!readme|licen[cs]e).*\.(csv|tsv|tab|psv|txt|dat|jsonl|ndjson|json|parquet|pq|arrows?|feather|ipc|zip)"
    r"(\.(gz|bz2|xz|zst))?|.*\.(gz|bz2|xz|zst)",
    re.IGNORECASE,
)
_UNPACKERS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (b"\x1f\x8b", gzip.open),
    "bzip2": (b"BZh[1-9]1AY", bz2.open),
    "xz": (b"\xfd7zXZ\0", lzma.open),
    "zstd": (b"[(]\xb5/\xfd", lambda stream: pa.CompressedInputStream(stream, "zstd")),
}
_WORKBOOK = "is a spreadsheet workbook; save the sheet as CSV"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"(?s).{257}ustar[\0 ]": "is a tar archive; unpack it and name the folder",
    b"7z\xbc\xaf": "is a 7z archive; unpack it and name the folder",
    b"SQLite format 3\0": "is an SQLite database; export the table as CSV",
}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
"""What reading raises when a file is cut short or corrupt."""

_HEAD_BYTES = 512
_MOST_WRAPPERS = 3
_PIPE_PATIENCE = 1.0


@dataclass(frozen=True)
class Source:
    """One file's content, unpacked."""

    name: str
    stream: IO[bytes]
    head: bytes
    """Its first bytes, which `stream` also gives."""
    wrappers: tuple[str, ...] = ()

    def buffered(self) -> IO[bytes]:
        """The content as a stream that gives as many bytes as are asked for, however slow its pipe."""
        return io.BufferedReader(self.stream)  # type: ignore[type-var]

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content with random access, through a temporary file if it is packed or piped."""
        if not self.wrappers and self.stream.seekable():
            yield self.stream
            return
        with TemporaryFile() as copy:
            copyfileobj(self.stream, copy)
            copy.seek(0)
            yield copy


def expand(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """The files to read, with each folder replaced by the data files under it, in order of name."""
    files: list[Path] = []
    for path in map(Path, paths):
        if path != STDIN and stat.S_ISDIR(path.stat().st_mode):
            files += [path / name for name in _data_files(str(path), _walk(path))]
        else:
            files.append(path)
    for path, times in Counter(file if file == STDIN else file.resolve() for file in files).items():
        if times > 1 and path == STDIN:
            raise InvalidInputError("standard input can be read only once")
        if times > 1:
            warnings.warn(f"{path} is named {times} times, and counts as often", CopulaStreamWarning, 2)
    return files


def size_of(path: Path) -> int | None:
    """The bytes of a file, or None for a pipe."""
    return path.stat().st_size if path != STDIN and path.is_file() else None


def _walk(folder: Path) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise error

    seen = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _hidden(name))
        yield from (os.path.relpath(os.path.join(parent, name), folder) for name in files)


def _hidden(name: str) -> bool:
    """Whether a tool made it for itself, like .DS_Store, _SUCCESS and __MACOSX."""
    return (
        name.startswith((".", "_")) and name != ".." and not (name[0] == "_" and _DATA_NAME.fullmatch(name))
    )


def _data_files(container: str, names: Iterable[str]) -> list[str]:
    visible = sorted(name for name in names if not any(map(_hidden, PurePath(name).parts)))
    data = [name for name in visible if _DATA_NAME.fullmatch(PurePath(name).name)]
    if not data and len(visible) == 1:
        return visible
    if not data:
        raise InvalidInputError(f"{container} holds no CSV, JSON Lines, Parquet or Arrow files")
    if others := sorted(set(visible) - set(data)):
        listed = ", ".join(others[:3]) + (f" and {len(others) - 3} more" if len(others) > 3 else "")
        warnings.warn(f"{container}: left out {listed}, not named like data", CopulaStreamWarning, 2)
    return data


def open_sources(path: Path, advance: Callable[[int], None]) -> Generator[Source, None, None]:
    """The content of a file, or of each member of an archive. `advance` hears of the bytes read from disk."""
    if path == STDIN:
        yield from _unpack(_source("standard input", _Metered(sys.stdin.buffer, advance)))
        return
    with path.open("rb", buffering=0) as file:
        yield from _unpack(_source(str(path), _Metered(file, advance)))


def _source(name: str, stream: Any, wrappers: tuple[str, ...] = ()) -> Source:
    if not wrappers and stream.seekable() and stream.tell() == 0:
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        return Source(name, stream, head)
    head = b""
    while len(head) < _HEAD_BYTES and (more := stream.read(_HEAD_BYTES - len(head))):
        head += more
    rejoined: Any = _Rejoined(head, stream)
    return Source(name, rejoined, head, wrappers)


def _unpack(source: Source) -> Iterator[Source]:
    if len(source.wrappers) > _MOST_WRAPPERS:
        raise InvalidInputError(f"{source.name} is packed more than {_MOST_WRAPPERS} times over")
    for magic, reason in _REFUSED.items():
        if re.match(magic, source.head):
            raise InvalidInputError(f"{source.name} {reason}")
    for wrapper, (magic, unpacker) in _UNPACKERS.items():
        if re.match(magic, source.head):
            with unpacker(source.stream) as stream:
                yield from _unpack(_source(source.name, stream, (*source.wrappers, wrapper)))
            return
    if source.head.startswith((b"PK\3\4", b"PK\5\6")):
        yield from _members(source)
    else:
        yield source


def _members(source: Source) -> Iterator[Source]:
    with ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(source.seekable())))
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if {"[Content_Types].xml", "content.xml"} & set(names):
            raise InvalidInputError(f"{source.name} {_WORKBOOK}")
        if len(set(names)) < len(names):
            raise InvalidInputError(f"{source.name} holds two files of one name; unpack it first")
        for name in _data_files(source.name, names):
            try:
                member = archive.open(name)
            except RuntimeError as error:
                reason = "it is encrypted" if archive.getinfo(name).flag_bits & 1 else error
                raise InvalidInputError(f"{source.name}: cannot unpack {name}: {reason}") from None
            with member:
                inner = _source(source.name, member, (*source.wrappers, "zip"))
                yield from _unpack(replace(inner, name=f"{source.name}/{name}"))


class _Readable(io.RawIOBase):
    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer)) or b""
        buffer[: len(data)] = data
        return len(data)


class _Metered(_Readable):
    """A file or pipe that reports what is read. A slow pipe gives what it has after a moment."""

    def __init__(self, file: Any, advance: Callable[[int], None]) -> None:
        # Unbuffered, so that a thread that still waits on a pipe holds no lock when Python exits.
        self._file, self._advance = getattr(file, "raw", file), advance

    def seekable(self) -> bool:
        return self._file.seekable()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        data = self._file.read(size) if size < 0 or self.seekable() else self._gather(size)
        self._advance(len(data))
        return data

    def _gather(self, size: int) -> bytes:
        parts = [self._file.read(size)]
        deadline = time.monotonic() + _PIPE_PATIENCE
        while parts[-1] and (size := size - len(parts[-1])):
            wait = deadline - time.monotonic()
            if os.name == "posix" and (wait <= 0 or not select.select([self._file], [], [], wait)[0]):
                break
            parts.append(self._file.read(size))
        return b"".join(parts)


class _Rejoined(_Readable):
    """A stream with the bytes that were taken from its start put back."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = head, rest

    def read(self, size: int = -1) -> bytes:
        if not self._head:
            return self._rest.read(size)
        if size < 0:
            data, self._head = self._head + self._rest.read(), b""
            return data
        data, self._head = self._head[:size], self._head[size:]
        return data if len(data) == size else data + self._rest.read(size - len(data))
