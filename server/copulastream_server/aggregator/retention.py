"""How long an aggregator keeps time windows."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from copulastream.cells.spec import Spec, unknown_name
from copulastream.cells.times import count_back
from copulastream.cells.windows import parse_length
from copulastream.errors import InvalidInputError
from copulastream_server.limits import check_name
from copulastream_server.link.horizon import Horizon


class Retention:
    """Each setting is a length such as 30d, for all streams with windows, or STREAM=30d for one."""

    def __init__(self, settings: Sequence[str] = (), clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._lengths: dict[str | None, tuple[int, str]] = {}
        for setting in settings:
            stream, named, text = setting.rpartition("=")
            length = parse_length(text)
            if length is None or length[0] == 0:
                raise InvalidInputError(
                    f"a retention is a length such as 48h, 30d, 6mo or 2y, or STREAM=30d; not {setting!r}"
                )
            name = check_name(stream, "stream") if named else None
            if self._lengths.setdefault(name, length) != length:
                raise InvalidInputError(f"two retentions are given for {name or 'all streams'}")

    def doubts(self, specs: Mapping[str, Spec]) -> Iterator[str]:
        """A sentence for each setting that names a stream, and has no effect on the streams given."""
        for name in filter(None, self._lengths):
            if name not in specs:
                unknown = unknown_name("stream", name, sorted(specs))
                yield f"--retention {name}=... has no effect so far: {unknown}"
            elif specs[name].windows is None:
                yield f"--retention {name}=... has no effect, since that stream has no windows"

    def horizon(self, stream: str, spec: Spec) -> Horizon:
        """The start of the oldest window to keep: any that reaches into the retention is kept whole."""
        length = self._lengths.get(stream, self._lengths.get(None))
        if length is None or spec.windows is None:
            return Horizon()
        return Horizon(spec.windows.around(count_back(int(self._clock()), *length, spec.windows.zone)).start)
