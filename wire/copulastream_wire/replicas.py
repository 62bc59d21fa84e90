"""Calls to an aggregator that may have several replicas, which work while any one of them does."""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import grpc

from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.v1.answers_pb2 import Coverage
from copulastream_wire.channel import DEFAULT_TIMEOUT, Address, Connection, Credentials
from copulastream_wire.errors import NotFoundError, UnavailableError

T = TypeVar("T")
Work = Callable[[Connection, float], T]
"""Makes a call through a connection, within so many seconds. It may run on any thread, and on several."""

MAX_REPLICAS = 8
_PATIENCE_SECONDS = 1.0
"""How long a call may take before its replica is asked for a sign of life, and how long that may take."""
_RECONNECT_SECONDS = 1.5
"""A little more than a channel's longest pause between two attempts to connect."""


def split_addresses(text: str) -> tuple[str, ...]:
    """The distinct addresses in `HOST:PORT,HOST:PORT,...`, in their order."""
    parts = text.split(",") if isinstance(text, str) else [text]
    addresses = tuple(dict.fromkeys(str(Address.parse(each)) for each in parts))
    if len(addresses) > MAX_REPLICAS:
        raise InvalidInputError(f"an aggregator has at most {MAX_REPLICAS} replicas, not {len(addresses)}")
    return addresses


class _Outcome(NamedTuple, Generic[T]):
    connection: Connection
    result: T | Exception


class Replicas:
    """Connections to the replicas at `A,B,...`, or to one aggregator. Threads may share this."""

    def __init__(
        self,
        addresses: str,
        credentials: Credentials | None = None,
        *,
        timeout: float = DEFAULT_TIMEOUT,
        kind: type[Connection] = Connection,
    ) -> None:
        listed = split_addresses(addresses)
        self.address, self.timeout = ",".join(listed), timeout
        self._connections = [kind(each, credentials, timeout=timeout) for each in listed]
        self._preferred, self._has_contact = self._connections[0], False

    def first(
        self,
        work: Work[T],
        coverage_of: Callable[[T], Coverage | None] = lambda _: None,
        *,
        timeout: float | None = None,
    ) -> T:
        """Call the replica that answered last, or the next if it fails or falls silent.

        So `work` must be safe to repeat. Replicas pass changes on to each other.

        A replica that is being rebuilt lacks streams, or says that it is incomplete. The others are then
        asked too. One of their answers is taken only if it has more rows, since a replica that calls the
        same rows complete may just not have heard of what is missing.
        """
        deadline = time.monotonic() + (timeout := timeout or self.timeout)
        try:
            return self._best(work, coverage_of, timeout)
        except UnavailableError:
            if not self._another_is_back(deadline):
                raise
        return self._best(work, coverage_of, deadline - time.monotonic())

    def every(self, work: Work[T]) -> tuple[T, list[Exception]]:
        """Call each replica in turn. Gives the first answer, and the errors of those that gave none.

        A refusal is raised unless some replica has answered before it.
        """
        answers: list[T] = []
        errors: list[Exception] = []
        for connection in self._connections:
            _, result = _attempt(work, connection, self.timeout)
            if not isinstance(result, Exception):
                answers.append(result)
            elif answers or isinstance(result, UnavailableError | NotFoundError):
                errors.append(result)
            else:
                raise result
        if not answers:
            raise _most_telling(errors)
        return answers[0], errors

    def is_alive(self, seconds: float) -> bool:
        return any(_is_alive(connection, seconds) for connection in self._connections)

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def _another_is_back(self, deadline: float) -> bool:
        """Whether a replica answers after all, now that the one in use is lost.

        A channel fails calls at once until its next attempt to connect, even if its server has returned. So
        this waits for that attempt, but only at the beginning of an outage.
        """
        for connection in self._connections if self._has_contact else ():
            seconds = min(_RECONNECT_SECONDS, deadline - time.monotonic())
            if connection is not self._preferred and _is_alive(connection, seconds, connecting=True):
                return True
        self._has_contact = False
        return False

    def _best(self, work: Work[T], coverage_of: Callable[[T], Coverage | None], timeout: float) -> T:
        best: tuple[int, Connection, T] | None = None
        errors: list[Exception] = []
        for connection, result in self._outcomes(work, timeout):
            if isinstance(result, UnavailableError | NotFoundError | EmptySummaryError):
                errors.append(result)
            elif isinstance(result, Exception):
                errors.append(result)
                break
            else:
                coverage = coverage_of(result) or Coverage()
                if best is None or coverage.rows > best[0]:
                    best = coverage.rows, connection, result
                if not coverage.incomplete:
                    break
        if best is None:
            raise _most_telling(errors)
        _, self._preferred, answer = best
        self._has_contact = True
        return answer

    def _outcomes(self, work: Work[T], timeout: float) -> Iterator[_Outcome[T]]:
        """What `work` gives at each replica, as it comes. All of them share one deadline.

        The next starts when those before it have ended or fallen silent, so a slow call at a live replica
        is never doubled. A silent one is waited for only until some other has given an answer or a refusal.
        """
        if len(self._connections) == 1:
            yield _attempt(work, self._preferred, timeout)
            return
        deadline = time.monotonic() + timeout
        patience = min(_PATIENCE_SECONDS, timeout / (4 * len(self._connections)))
        waiting = sorted(self._connections, key=lambda each: each is not self._preferred)
        running: list[Connection] = []
        ended: queue.SimpleQueue[_Outcome[T]] = queue.SimpleQueue()
        is_stuck = has_word = False

        def attempt(connection: Connection) -> None:
            ended.put(_attempt(work, connection, max(deadline - time.monotonic(), 0.001)))

        while waiting or running:
            if waiting and (is_stuck or not running):
                running.append(waiting.pop(0))
                threading.Thread(target=attempt, args=running[-1:], name="replica", daemon=True).start()
                is_stuck = False
            elif is_stuck and has_word and ended.empty():
                return
            else:
                try:
                    outcome = ended.get(timeout=patience)
                except queue.Empty:
                    is_stuck = bool(waiting or has_word) and not any(_is_alive(c, patience) for c in running)
                    continue
                running.remove(outcome.connection)
                has_word |= not isinstance(outcome.result, UnavailableError)
                yield outcome


def _attempt(work: Work[T], connection: Connection, timeout: float) -> _Outcome[T]:
    try:
        return _Outcome(connection, work(connection, timeout))
    except Exception as error:
        return _Outcome(connection, error)


def _is_alive(connection: Connection, seconds: float, *, connecting: bool = False) -> bool:
    """Whether the server answers a health check at all. One whose disk is full still answers queries."""
    try:
        connection.channel.unary_unary("/grpc.health.v1.Health/Check")(
            b"", timeout=seconds, wait_for_ready=connecting
        )
    except grpc.RpcError:
        return False
    return True


def _most_telling(errors: list[Exception]) -> Exception:
    """A server's refusal if there is one, and else why each replica could not be reached."""
    refusals = [each for each in errors if not isinstance(each, UnavailableError)]
    if refusals or len(errors) == 1:
        return (refusals or errors)[-1]
    return UnavailableError("; ".join(map(str, errors)))
