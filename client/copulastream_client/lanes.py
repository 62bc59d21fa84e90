"""The workers of a producer, which may come and go while it runs."""

import socket
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress

from copulastream.errors import InvalidInputError
from copulastream.v1.summary_pb2 import Spec as SpecMessage
from copulastream_client.lane import Lane
from copulastream_client.progress import Progress
from copulastream_wire.channel import Address, Connection, Credentials

_LOOKUP_SECONDS = 5.0


class Lanes:
    """A lane for each worker. A name that has several addresses stands for a worker at each of them.

    A worker that is removed gets no new batches. Its lane stays until the fate of those that it has is
    known. The condition `changed` guards the lists, which are replaced and never changed in place.
    """

    def __init__(
        self,
        stream: str,
        spec: SpecMessage,
        *,
        credentials: Credentials | None,
        timeout: float,
        buffer_bytes: int,
        warn: Callable[[str], None],
    ) -> None:
        self.changed = threading.Condition()
        self.current: list[Lane] = []
        """The lanes that new batches are dealt to."""
        self.all: list[Lane] = []
        self._stream, self._spec, self._credentials = stream, spec, credentials
        self._timeout, self._buffer_bytes, self._warn = timeout, buffer_bytes, warn
        self._names: tuple[str, ...] = ()
        self._found: dict[
            str, list[str]
        ] = {}  # For each name that has had several addresses, the present ones.
        self._closed_progress = Progress()
        self._has_started = False
        self._closing = threading.Event()
        self._updating = (
            threading.RLock()
        )  # Held from a look-up until the lanes follow it. It is taken first.

    @property
    def progress(self) -> Progress:
        with self.changed:
            return Progress.total([self._closed_progress, *(lane.progress for lane in self.all)])

    def was_found(self, lane: Lane) -> bool:
        """Whether the lane's address came from a look-up, rather than from the user."""
        return lane.address not in self._names

    def follow(self, workers: str | Iterable[str]) -> None:
        """Make the lanes those of `workers`, as their names resolve now."""
        listed = workers.split(",") if isinstance(workers, str) else workers
        names = tuple(dict.fromkeys(str(Address.parse(each)) for each in listed))
        if not names:
            raise InvalidInputError("a producer needs the address of at least one worker")
        with self._updating:
            for name in names:
                # A look-up that fails leaves things as they are, since the workers may well be running.
                if (found := look_up(name)) and (len(found) > 1 or name in self._found):
                    self._found[name] = found
            self._names = names
            self._change_to({address: name for name in names for address in self._found.get(name, [name])})

    def add_second_lane(self, lane: Lane) -> Lane:
        """Another sequence of batches to the worker of `lane`. Call this before `start`."""
        self.all = [*self.all, second := self._open(lane.address, lane.name)]
        return second

    def start(self, *, following: bool) -> None:
        """Start the lanes and, if `following`, look the names up again every few seconds."""
        self._has_started = True
        for lane in self.all:
            lane.start()
        if following:
            threading.Thread(target=self._keep_following, name="look up workers", daemon=True).start()

    def reroute(self) -> None:
        """Move what has never been sent from workers that are down or removed to those that are up."""
        with self.changed:
            healthy = [lane for lane in self.current if lane.up]
            for lane in self.all:
                if healthy and lane not in healthy and not lane.refusal:
                    for request in lane.give_up_movable():
                        min(healthy, key=lambda each: each.nbytes).add(request)

    def close_finished(self) -> None:
        """Close the lanes of removed workers whose rows are all accounted for. No send may be under way."""
        with self.changed:
            done = [lane for lane in self.all if lane.is_retired and not (lane.nbytes or lane.needs_flush)]
            self._closed_progress = Progress.total([self._closed_progress, *(lane.progress for lane in done)])
            self.all = [lane for lane in self.all if lane not in done]
        for lane in done:
            lane.close()

    def close(self) -> None:
        with self.changed:
            self._closing.set()
        for lane in self.all:
            lane.close()

    def _change_to(self, wanted: dict[str, str]) -> None:
        """`wanted` has each address, with the name that it was found under."""
        with self.changed:
            if self._closing.is_set():
                return
            staying = {lane.address: lane for lane in self.current if lane.address in wanted}
            for lane in self.current:
                if lane.address not in wanted:
                    lane.retire()
            for address, name in wanted.items():
                if address not in staying:
                    staying[address] = self._open(address, name)
                    self.all = [*self.all, staying[address]]
                    if self._has_started:
                        staying[address].start()
            self.current = [staying[address] for address in wanted]
            self.reroute()
            self.changed.notify_all()

    def _open(self, address: str, name: str) -> Lane:
        return Lane(
            Connection(address, self._credentials, timeout=self._timeout, name=name),
            self._stream,
            self._spec,
            capacity=lambda: self._buffer_bytes // len(self.current) + 1,
            changed=self.changed,
            on_health=self.reroute,
            warn=self._warn,
        )

    def _keep_following(self) -> None:
        while not self._closing.wait(_LOOKUP_SECONDS):
            with self._updating:
                try:
                    self.follow(self._names)
                except InvalidInputError as error:  # A file of the credentials has gone.
                    self._warn(f"cannot connect to a new worker: {error}")


def look_up(name: str) -> list[str]:
    """The addresses of HOST:PORT in one family, since a single machine often has one in each of two."""
    host, port = Address.parse(name)
    with suppress(OSError, UnicodeError):
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        by_family = [
            {
                str(Address(str(place[0]), port))
                for kind, *_, place in found
                if kind == family and "%" not in str(place[0])
            }
            for family in (socket.AF_INET, socket.AF_INET6)
        ]
        most = max(by_family, key=len)
        return sorted(most)
    return []
