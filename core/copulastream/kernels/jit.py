"""How kernels are compiled, and where the compiled code is kept."""

import atexit
import hashlib
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import config, event

from copulastream.accuracy import Capacity
from copulastream.state import RankList

log = logging.getLogger("copulastream.kernels")

Function = TypeVar("Function", bound=Callable[..., Any])

INT = types.int64
INTS = types.Array(INT, 1, "C")
# Given rows are read where they lie, which in a message can be at any byte.
GIVEN_INTS = types.Array(INT, 1, "C", readonly=True, aligned=False)
GIVEN_FLOATS = types.Array(types.float64, 1, "C", readonly=True, aligned=False)
INDEXES = types.Array(types.uint32, 1, "C")
FLAGS = types.Array(types.bool_, 1, "C")
RANK_LIST = types.NamedUniTuple(INTS, 4, RankList)
CAPACITY = types.NamedUniTuple(types.float64, 3, Capacity)

_IMPORTED_FILES = ("accuracy.py", "keys.py", "state.py")
"""The files outside this package that kernels import from."""

# Kernels allocate nothing, so they need no reference counts (_nrt), which are atomic and slow.
_OPTIONS: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Compile a function that Python calls, for these types alone, or load it from the cache."""

    def compile_(function: Function) -> Function:
        folder = _cache_folder()
        with (
            event.install_listener("numba:compile", _announcer),
            _using_cache(folder) if folder else nullcontext(),
        ):
            return cast(Function, numba.njit(argument_types, cache=bool(folder), **_OPTIONS)(function))

    return compile_


class _Announcer(event.Listener):
    """Says when the first kernel has to be compiled, since that takes some seconds."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            log.info("compiling the kernels for this machine; later runs load them from a cache")

    def on_end(self, _: object) -> None:
        pass


_announcer = _Announcer()


@cache
def _cache_folder() -> Path | None:
    """A writable folder for this version of the kernels, if there can be one.

    Numba only notices changes to a kernel's own file. The steps, constants and types that a kernel takes
    from other files are compiled into it too, as is bounds checking, so the folder's name covers them all.
    """
    digest = hashlib.sha256(f"{sys.version_info[:2]} {numba.__version__} {config.BOUNDSCHECK}".encode())
    here = Path(__file__).parent
    for source in (*sorted(here.glob("*.py")), *(here.parent / name for name in _IMPORTED_FILES)):
        digest.update(source.read_bytes())
    root = config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(root, "copulastream", digest.hexdigest()[:16])
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    # Numba will not even read a cache that it cannot write, so work in a private copy.
    with suppress(OSError):
        private = Path(tempfile.mkdtemp(prefix="copulastream-"))
        atexit.register(shutil.rmtree, private, ignore_errors=True)
        with suppress(OSError):
            for compiled in folder.glob("*/*.nb?"):
                (private / compiled.parent.name).mkdir(exist_ok=True)
                shutil.copyfile(compiled, private / compiled.relative_to(folder))
        return private
    return None


@contextmanager
def _using_cache(folder: Path) -> Iterator[None]:
    """Point Numba at `folder`, and let one of the processes that start together do the compiling."""
    with open(folder / "lock", "w") as lock:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                fcntl.lockf(lock, fcntl.LOCK_EX)
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            config.CACHE_DIR = theirs
