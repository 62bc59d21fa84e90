"""The links of one Kafka partition to all the replicas of its aggregator."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import Spec
from copulastream.errors import CopulaStreamError, IncompatibleSummaryError
from copulastream_server.link.outbox import Parcel, Sender
from copulastream_server.link.partition import Changes, Checkpoint, ErasedError, PartitionLink
from copulastream_server.link.upstream import Upstream
from copulastream_wire.errors import UnavailableError

_SIGN_SECONDS = 1.0
_AWAY_SECONDS = 5.0


class Attendance:
    """Which replicas are worth a call. One thread pushes all partitions, so it skips a silent one."""

    def __init__(self, upstream: Upstream) -> None:
        self.replicas = upstream.replicas()
        self._is_alive = dict.fromkeys(self.replicas, True)
        self._ask_at = dict.fromkeys(self.replicas, 0.0)

    def present(self) -> Sequence[Upstream]:
        """Those that have lately given a sign of life or, if none has, all."""
        for replica in self.replicas if len(self.replicas) > 1 else ():
            if time.monotonic() >= self._ask_at[replica]:
                self._is_alive[replica] = is_alive = replica.is_alive(_SIGN_SECONDS)
                self._ask_at[replica] = time.monotonic() + (0.1 if is_alive else _AWAY_SECONDS)
        return [each for each in self.replicas if self._is_alive[each]] or self.replicas


class PartitionReplicas:
    """Does what a `PartitionLink` does, at each replica. Each may hold the partition at another offset."""

    def __init__(self, attendance: Attendance, sender: Sender, stream: str, spec: Spec) -> None:
        self.checkpoint: Checkpoint | None = None
        """That of the restored state."""
        self._attendance = attendance
        self._links = {each: PartitionLink(each, sender, stream, spec) for each in attendance.replicas}
        self._restored = next(iter(self._links.values()))

    @property
    def spec(self) -> Spec:
        return self._restored.spec

    @property
    def held_offset(self) -> int:
        return max(link.held_offset for link in self._links.values())

    @property
    def horizon(self) -> int | None:
        """Windows are deleted only once they have expired at every replica."""
        horizons = [link.horizon for link in self._links.values() if link.horizon is not None]
        return min(horizons) if len(horizons) == len(self._links) else None

    @property
    def rolled(self) -> Rolled:
        return reduce(or_, (link.rolled for link in self._links.values()))

    @property
    def takes_rows(self) -> bool:
        return any(link.takes_rows for link in self._links.values())

    def restore(self) -> Iterator[Parcel]:
        """The state of the replica that knows of the most erasures and, among those, has read furthest."""
        links = self._present()
        if len(links) > 1:
            standing = {}
            for link in links:
                with suppress(UnavailableError):
                    standing[link] = len(link.sync()), link.held_offset
            links = sorted(standing, key=standing.__getitem__, reverse=True) or links
        self._restored = links[0]
        yield from links[0].restore()
        self.checkpoint = links[0].checkpoint
        for link in self._links.values():
            if link is not links[0]:
                link.start_from(links[0])

    def push(
        self, checkpoint: Checkpoint, changed: Changes, *, omissions: Sequence[str] = (), behind: int = 0
    ) -> None:
        """Push to each replica that is present. It is no error that some are away, if one is not."""
        links, rolled = self._present(), self.rolled
        errors: list[CopulaStreamError] = []
        lagging = 0
        for link in links:
            link.rolled = rolled
            try:
                # A replica that has yet to hear of an erasure would later delete the rows that came after it.
                if len(self._links) > 1 and link.lacks_erasures():
                    lagging += 1
                else:
                    link.push(checkpoint, changed, omissions=omissions, behind=behind)
            except IncompatibleSummaryError:
                raise
            except CopulaStreamError as error:
                errors.append(error)
        if refusals := [each for each in errors if not isinstance(each, UnavailableError)]:
            raise refusals[0]
        if len(errors) + lagging == len(links):
            # If only such replicas are left, their state is the one to go on from.
            raise ErasedError if lagging else errors[0]

    def report(self, omissions: Sequence[str]) -> None:
        for link in self._present():
            with suppress(CopulaStreamError):
                link.report(omissions)

    def _present(self) -> list[PartitionLink]:
        return [self._links[each] for each in self._attendance.present()]
