"""A log's files through rotation: which file is which, and how far each has been read.

Rotation renames a file, or copies it and empties the original, and may compress it later. So neither
a name nor an inode says for good which file is which. A `Mark` knows its file by the bytes at its
start and those just before its offset, and uses the inode only to choose among files that agree.
"""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import IO, Any

from copulastream.errors import InvalidInputError
from copulastream.readers.sources import DAMAGE, unpacker

HEAD_BYTES = 4096
TAIL_BYTES = 256
_VERSION = 1
_MARKS_WITHOUT_FILES = 8


@dataclass(eq=False)
class Mark:
    """How far one file has been read. Each of `head` and `tail` is the CRC-32 of some of its bytes."""

    inode: int
    head_bytes: int
    head: int
    offset: int | None
    """Where its next line starts. None once there is no more to read, as in a file from before the job."""
    line: int = 1
    tail: int = 0
    was_live: bool = False
    """Whether it was the file under the log's own name when it was last seen."""


def encode_marks(marks: Sequence[Mark]) -> str:
    return json.dumps([_VERSION, *map(astuple, marks)], separators=(",", ":"))


def decode_marks(bookmark: str) -> list[Mark]:
    try:
        version, *marks = json.loads(bookmark)
        if version == _VERSION:
            return [Mark(*each) for each in marks]
    except (ValueError, TypeError):
        pass
    raise InvalidInputError("the job's bookmark was not left by this version's --follow")


class LogFile:
    """One file of a log. It stays open, so that it can be read to its end wherever it is moved."""

    def __init__(self, path: Path) -> None:
        self.name, self.is_live = str(path), False
        self._file = path.open("rb", buffering=0)
        self.inode = os.fstat(self._file.fileno()).st_ino
        self._unpack: Callable[[Any], IO[bytes]] | None = None
        self._unpacked: IO[bytes] | None = None
        self._recent, self._recent_offset = b"", 0
        self._stamp: tuple[int, int] | None = None
        self.head = b""
        self.mark: Mark | None = None
        self.has_news = True
        """Whether it may have lines that have not been read."""

    @property
    def is_packed(self) -> bool:
        return self._unpack is not None

    @property
    def changed_at(self) -> float:
        return os.fstat(self._file.fileno()).st_mtime

    def refresh(self) -> None:
        """Look at the file again if it has changed, and let go of a mark that no longer fits it."""
        status = os.fstat(self._file.fileno())
        if (stamp := (status.st_size, status.st_mtime_ns)) == self._stamp:
            return
        self._stamp, self.has_news, self._unpack = stamp, True, None
        start = self.read(0, HEAD_BYTES)
        self._unpack, self._unpacked = unpacker(start), None
        try:
            self.head = self.read(0, HEAD_BYTES)
        except DAMAGE:  # It is still being compressed.
            self.head = b""
        if self.mark and not self.fits(self.mark):
            self.mark = None

    def read(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes of the content. A compressed file is only quick to read onward."""
        if self._unpack is None:
            self._file.seek(offset)
            return self._file.read(size)
        stream, self._unpacked = self._unpacked, None  # After an error, it starts again.
        if stream is None or offset < self._recent_offset:
            self._file.seek(0)
            # A second handle, since some unpackers close theirs.
            stream = self._unpack(open(self._file.fileno(), "rb", closefd=False))  # noqa: SIM115
            self._recent, self._recent_offset = b"", 0
        while True:
            passed = min(offset - self._recent_offset, len(self._recent))
            self._recent, self._recent_offset = self._recent[passed:], self._recent_offset + passed
            lacking = offset + size - self._recent_offset - len(self._recent)
            if lacking <= 0 or not (more := stream.read(min(lacking, 2**22))):
                self._unpacked = stream
                return self._recent[:size]
            self._recent += more

    def rest(self) -> None:
        """Note that all its lines have been read."""
        self.has_news, self._unpacked, self._recent = False, None, b""
        if self.is_packed and self.head:
            self.finish()  # So that a later run need not unpack it to know it.

    def fits(self, mark: Mark, *, may_be_short: bool = False) -> bool:
        """Whether this may be the file of `mark`. A copy may end before what was read of its original."""
        head = self.head if mark.offset is None else self.head[: mark.head_bytes]
        if (len(head), zlib.crc32(head)) != (mark.head_bytes, mark.head):
            return False
        if mark.offset is None:
            return True
        size = min(mark.offset, TAIL_BYTES)
        try:
            tail = self.read(mark.offset - size, size)
        except DAMAGE:
            return False
        return zlib.crc32(tail) == mark.tail if len(tail) == size else may_be_short

    def is_unchanged(self) -> bool:
        """Whether it still starts as it did when it was last looked at."""
        return self.is_packed or self.read(0, len(self.head)) == self.head

    def finish(self) -> None:
        """Note that nothing more is to be read from it, in a mark that needs only its head to find it."""
        if mark := self.mark:
            mark.head_bytes, mark.head, mark.offset = len(self.head), zlib.crc32(self.head), None

    def is_deleted(self) -> bool:
        return not os.fstat(self._file.fileno()).st_nlink

    def close(self) -> None:
        self._file.close()


class Rotation:
    """The files of the log at `path`, each with its mark if it has one."""

    def __init__(self, path: Path, marks: Sequence[Mark] | None) -> None:
        self.marks = list(marks or ())
        self._path, self._files = path, list[LogFile]()
        self._moved: LogFile | None = None
        name, stem, suffix = map(re.escape, (path.name, path.stem, path.suffix))
        # Not app-2.log, which is more likely the log of another process.
        rotated = rf"{name}[-._]\d[-\d._:T]*|{stem}(\.\d+|[-._]\d{{4}}-?\d\d[-\d._:T]*){suffix}"
        self._rotated_name = re.compile(rf"({rotated})(\.(gz|bz2|xz|zst))?")
        if marks is None:
            self.marks = [
                Mark(each.inode, len(each.head), zlib.crc32(each.head), None)
                for each in self._open_files()
                if each.head and not each.is_live
            ]

    def files(self) -> Iterator[LogFile]:
        """The files that are to be read, the oldest first. One without a mark is read from its start."""
        files = sorted(self._open_files(), key=lambda each: (each.is_live, each.changed_at))
        for by_inode in (True, False):
            taken = [each.mark for each in files]
            free = [mark for mark in reversed(self.marks) if mark not in taken]
            for file in (each for each in files if each.mark is None and each.head):
                fitting = (
                    mark
                    for mark in free
                    if (mark.inode == file.inode or not by_inode)
                    and file.fits(mark, may_be_short=mark.was_live and not (by_inode or file.is_live))
                )
                if mark := next(fitting, None):
                    free.remove(mark)
                    file.mark, mark.inode, file.has_news = mark, file.inode, True
                    if not file.fits(mark):
                        file.finish()
        for file in files:
            if file.mark:
                file.mark.was_live = file.is_live
            if file.head and (file.mark or not _is_copy(file, files)):
                yield file

    def take_lost(self) -> list[Mark]:
        """The marks whose files are gone, though they were still being written. Each is given once."""
        taken = [each.mark for each in self._files]
        gone = [mark for mark in self.marks if mark not in taken]
        # A file can be out of sight for a moment as it is renamed, so the latest marks are kept.
        self.marks = [mark for mark in self.marks if mark not in gone[:-_MARKS_WITHOUT_FILES]]
        lost = [mark for mark in gone if mark.was_live]
        for mark in lost:
            mark.was_live = False
        return lost

    def close(self) -> None:
        for file in self._files:
            file.close()

    def _open_files(self) -> list[LogFile]:
        """The files that now have one of the log's names, and the last live one if it has been moved."""
        known = {each.inode: each for each in self._files}
        found: dict[int, LogFile] = {}
        names = [name for name in os.listdir(self._path.parent) if self._rotated_name.fullmatch(name)]
        for path in (*map(self._path.with_name, names), self._path):
            with suppress(FileNotFoundError):
                if (file := known.get(path.stat().st_ino)) is None:
                    opened = LogFile(path)
                    if (file := known.setdefault(opened.inode, opened)) is not opened:
                        opened.close()  # It was renamed between the two looks.
                file.has_news |= file.is_live != (path == self._path)
                found[file.inode], file.name, file.is_live = file, str(path), path == self._path
        for file in known.values():
            if file.inode not in found and file.is_live:
                self._moved, file.is_live, file.has_news = file, False, True
        if self._moved and not self._moved.has_news and self._moved.is_deleted():
            self._moved = None  # Holding it open would keep its space on the disk.
        if self._moved:
            found.setdefault(self._moved.inode, self._moved)
        for file in known.values():
            if file.inode not in found:
                file.close()
        self._files = list(found.values())
        for file in self._files:
            file.refresh()
        return self._files


def _is_copy(file: LogFile, files: list[LogFile]) -> bool:
    """Whether rotation has made `file` of another that is still there, by copying or by compressing it."""

    def is_original(other: LogFile) -> bool:
        if file.is_packed != other.is_packed:
            return file.is_packed or other.mark is not None
        return other.is_live

    return not file.is_live and any(
        e is not file and is_original(e) and e.head.startswith(file.head) for e in files
    )
