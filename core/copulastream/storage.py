"""Where a file is kept: on this machine, or in an object store that `pyarrow.fs` can reach."""

import errno
import os
import stat
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import parse_qsl, unquote, urlsplit

from copulastream.errors import InvalidInputError

SCHEMES = ("s3", "gs", "gcs", "abfs", "abfss", "hdfs")


def is_url(path: object) -> bool:
    """Whether `path` names something in an object store."""
    return isinstance(path, str) and path.startswith(tuple(f"{scheme}://" for scheme in SCHEMES))


def shown(path: str | os.PathLike[str]) -> str:
    """A path for messages. A URL's keys and settings are left out, since they may be secret."""
    if not is_url(path):
        return os.fspath(path)
    scheme, _, rest = str(path).partition("://")
    rest = rest.partition("?")[0]
    has_keys = ":" in rest.partition("/")[0] and "@" in rest
    return f"{scheme}://{rest.partition('@')[2] if has_keys else rest}"


@dataclass(frozen=True)
class LocalPlace:
    """A file or a folder on this machine."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, relative: str) -> "LocalPlace":
        return LocalPlace(self.path / relative)

    @property
    def parent(self) -> "LocalPlace":
        return LocalPlace(
            self.path.parent if self.path.name not in ("", "..") else self.path.resolve().parent
        )

    @property
    def name(self) -> str:
        return self.path.name or self.path.resolve().name

    @property
    def identity(self) -> str:
        """A text that is equal for two names of one file."""
        return str(self.path.resolve())

    def is_folder(self) -> bool:
        """Whether it is a folder. If it is not there at all, this raises FileNotFoundError."""
        return stat.S_ISDIR(self.path.stat().st_mode)

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def size(self) -> int | None:
        """Its bytes, or None for a pipe."""
        return self.path.stat().st_size if self.path.is_file() else None

    def open(self) -> IO[bytes]:
        return self.path.open("rb", buffering=0)

    def files(self, enter: Callable[[str], bool]) -> Iterator[str]:
        """The relative paths of the files below, through the folders whose names `enter` accepts."""

        def refuse(error: OSError) -> None:
            raise error

        seen = set()
        for parent, folders, files in os.walk(self.path, onerror=refuse, followlinks=True):
            if (real := os.path.realpath(parent)) in seen:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(filter(enter, folders))
            yield from (Path(parent, name).relative_to(self.path).as_posix() for name in files)


@dataclass(frozen=True)
class RemotePlace:
    """An object or a prefix of objects, with the methods of `LocalPlace`. `url` names its store."""

    url: str
    store: Any
    key: str

    def __str__(self) -> str:
        return f"{self.url.partition('://')[0]}://{self.key}"

    def __truediv__(self, relative: str) -> "RemotePlace":
        return replace(self, key=str(PurePosixPath(self.key, relative)))

    @property
    def parent(self) -> "RemotePlace":
        return replace(self, key=self.key.rpartition("/")[0])

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def identity(self) -> str:
        return str(self)

    def is_folder(self) -> bool:
        if not self.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self))
        return not self.store.get_file_info(self.key).is_file

    def exists(self) -> bool:
        return self.store.get_file_info(self.key).type.name != "NotFound"

    def size(self) -> int | None:
        return self.store.get_file_info(self.key).size

    def open(self) -> IO[bytes]:
        return self.store.open_input_file(self.key)

    def files(self, enter: Callable[[str], bool]) -> Iterator[str]:
        from pyarrow.fs import FileSelector

        for each in self.store.get_file_info(FileSelector(self.key, recursive=True)):
            relative = PurePosixPath(each.path).relative_to(self.key)
            if each.is_file and all(map(enter, relative.parent.parts)):
                yield str(relative)

    def write(self, data: bytes) -> None:
        """Put an object. A store shows it only once it is whole."""
        with self.store.open_output_stream(self.key, compression=None) as file:
            file.write(data)

    def settings(self) -> dict[str, str]:
        """What the URL says of its store, under the names that `pyarrow.fs.S3FileSystem` uses."""
        url = urlsplit(self.url)
        keys = {"access_key": url.username, "secret_key": url.password} if url.password else {}
        return dict(parse_qsl(url.query)) | {name: unquote(value or "") for name, value in keys.items()}


Place = LocalPlace | RemotePlace


def locate(path: str | os.PathLike[str]) -> Place:
    """The place that a path or a URL names."""
    if not is_url(path):
        return LocalPlace(Path(path))
    import pyarrow.fs

    try:
        store, key = pyarrow.fs.FileSystem.from_uri(path)
    except (ValueError, NotImplementedError) as error:
        cause = str(error).replace(str(path), shown(path))
        raise InvalidInputError(f"cannot use {shown(path)}: {cause}") from None
    return RemotePlace(str(path), store, key.rstrip("/"))
