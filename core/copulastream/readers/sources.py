"""Files, archives and pipes, as streams of bytes. Content decides a format, not a name."""

import bz2
import gzip
import io
import lzma
import os
import select
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, Any

import filetype
import pyarrow as pa

from copulastream.errors import InvalidInputError
from copulastream.readers import delta
from copulastream.readers.findings import Input
from copulastream.readers.inputs import data_files, is_member

_UNPACKERS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "gz": ("gzip", gzip.open),
    "bz2": ("bzip2", bz2.open),
    "xz": ("xz", lzma.open),
    "zst": ("zstd", lambda stream: pa.CompressedInputStream(stream, "zstd")),
}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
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
    is_workbook: bool = False
    siblings: Sequence[str] = ()
    """The files that are read from its archive, among them itself."""

    def buffered(self) -> IO[bytes]:
        """The content as a stream that gives as many bytes as are asked for, however slow its pipe."""
        return io.BufferedReader(self.stream)  # type: ignore[type-var]

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content with random access, through a temporary file if it is packed or piped."""
        if self.stream.seekable():
            yield self.stream
            return
        with TemporaryFile() as copy:
            copyfileobj(self.stream, copy)
            copy.seek(0)
            yield copy


def open_sources(
    given: Input, members: Sequence[str], advance: Callable[[int], None]
) -> Generator[Source, None, None]:
    """The content of a file, or of each member of an archive. `advance` hears of the bytes that are read."""
    with ExitStack() as stack:
        stream = stack.enter_context(given.place.open()) if given.place else given.stream
        source = _source(given.name, _Metered(stream, advance))
        yield from _unpack(replace(source, siblings=given.siblings), members)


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


def unpacker(head: bytes) -> Callable[[Any], Any] | None:
    """What opens a compressed stream that starts with these bytes, if it is one."""
    found = filetype.archive_match(head) if head else None
    return _UNPACKERS[found.extension][1] if found and found.extension in _UNPACKERS else None


def _unpack(source: Source, members: Sequence[str]) -> Iterator[Source]:
    if len(source.wrappers) > _MOST_WRAPPERS:
        raise InvalidInputError(f"{source.name} is packed more than {_MOST_WRAPPERS} times over")
    found = filetype.archive_match(source.head)
    kind = found.extension if found else ""
    if kind in _UNPACKERS:
        wrapper, unpack = _UNPACKERS[kind]
        with unpack(source.stream) as stream:
            inner = _source(source.name, stream, (*source.wrappers, wrapper))
            yield from _unpack(replace(inner, siblings=source.siblings), members)
    elif kind in ("zip", "epub"):
        yield from _members(source, members)
    elif kind in ("tar", "7z", "rar", "sqlite") and b"\0" in source.head:
        what = (
            "an SQLite database; export the table as CSV"
            if kind == "sqlite"
            else f"a {kind} archive; unpack it"
        )
        raise InvalidInputError(f"{source.name} is {what}")
    else:
        yield replace(source, is_workbook=source.head.startswith(_OLD_OFFICE))


def _members(source: Source, members: Sequence[str]) -> Iterator[Source]:
    with source.seekable() as stream, zipfile.ZipFile(stream) as archive:
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if {"[Content_Types].xml", "content.xml"} & set(names):
            yield replace(source, stream=stream, is_workbook=True)
            return
        if len(set(names)) < len(names):
            raise InvalidInputError(f"{source.name} holds two files of one name; unpack it first")
        if any(f"/{log}/" in f"/{name}" for name in names for log in (delta.LOG, "_spark_metadata")):
            raise InvalidInputError(
                f"{source.name} holds a table whose log says which rows are live; unpack it"
            )
        # A pattern that names the archive itself has chosen all of it.
        members = () if is_member(source.name, members) and source.siblings else members
        chosen = data_files(source.name, names, members)
        for name in chosen:
            try:
                member = archive.open(name)
            except RuntimeError as error:
                reason = "it is encrypted" if archive.getinfo(name).flag_bits & 1 else error
                raise InvalidInputError(f"{source.name}: cannot unpack {name}: {reason}") from None
            with member:
                inner = _source(source.name, member, (*source.wrappers, "zip"))
                yield from _unpack(replace(inner, name=f"{source.name}/{name}", siblings=chosen), members)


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
        if file is getattr(sys.stdin, "buffer", None):
            # Unbuffered, so that a thread that still waits on the pipe holds no lock when Python exits.
            file = getattr(file, "raw", file)
        self._file, self._advance = file, advance
        self._is_pipe = isinstance(file, io.FileIO) and not file.seekable()

    def seekable(self) -> bool:
        return hasattr(self._file, "seekable") and self._file.seekable()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        data = (
            self._gather(size)
            if self._is_pipe and size >= 0
            else self._file.read(size if size >= 0 else None)
        )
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
