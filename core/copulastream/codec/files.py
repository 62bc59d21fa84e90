"""Summary files, on disk or in an object store."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from copulastream.codec.table import MAX_STORED_BYTES, check_signature
from copulastream.errors import CorruptSummaryError
from copulastream.storage import RemotePlace, is_url, locate, shown

FilePath = str | os.PathLike[str]


def write_atomically(path: FilePath, data: bytes) -> None:
    """Write a file that is either whole or as it was before, even after a crash."""
    if isinstance(place := locate(path), RemotePlace):
        place.write(data)
        return
    if Path(path).is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_bytes(data)  # A pipe or a device must not be replaced.
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def summary_bytes(path: FilePath) -> Iterator[bytes]:
    """The bytes of a summary file. A CorruptSummaryError in the block gets the file's name."""
    try:
        place = locate(path)
        with place.open() if is_url(path) else open(path, "rb") as file:
            start = file.read(64)
            check_signature(start)
            if (size := place.size() or 0) > MAX_STORED_BYTES + len(start):
                raise CorruptSummaryError(f"it has {size:,} bytes, past the limit of {MAX_STORED_BYTES:,}")
            data = start + file.read()
        yield data
    except CorruptSummaryError as error:
        raise CorruptSummaryError(f"{shown(path)}: {error}") from None
