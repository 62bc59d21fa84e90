"""Whether a consumer is making progress, and if not, why.

librdkafka reports some lasting faults only once, retries others without a word, and never says that one
has passed. So a fault stands here until the partition is heard from again, by a record or by word that
its end has been reached. A partition that stays quiet is fetched anew, which makes the broker say that.
"""

import logging
import time
from collections.abc import Collection, Iterator
from enum import Enum, auto

from copulastream_server.logs import Throttle

log = logging.getLogger(__name__)

QUIET_SECONDS = 30.0
"""How long a partition may be quiet before it is fetched anew, and then how long the answer may take."""
_RETRY_SECONDS = 2.0


class Task(Enum):
    """What can fail. The last three are tasks for each partition."""

    REACH = auto()
    JOIN = auto()
    FETCH = auto()
    DECODE = auto()
    PUSH = auto()


class Health:
    """The faults that stand. Only the consumer's thread calls the methods, and any may read `problems`."""

    def __init__(self) -> None:
        self.problems: dict[tuple[Task, int | None], str] = {(Task.REACH, None): "not yet reached"}
        self.heard: set[int] = set()
        """The partitions that have been heard from since the last `review`. The consumer adds to this."""
        self._heard_at: dict[int, float] = {}
        self._asked_at: dict[int, float] = {}
        self._unanswered_since: dict[int, float] = {}
        self._throttle = Throttle(60)

    def is_failing(self, task: Task, number: int | None = None) -> bool:
        return (task, number) in self.problems

    def has_heard(self, number: int) -> bool:
        """Whether the partition has been heard from at all since this worker took it."""
        return number in self._heard_at or number in self.heard

    def fail(self, task: Task, number: int | None, problem: str) -> None:
        is_new = not self.is_failing(task, number)
        self.problems[task, number] = problem
        # What came before a fault does not show that it has passed.
        if task in (Task.FETCH, Task.JOIN) and is_new:
            self.heard -= self.heard if number is None else {number}
        if self._throttle.allows((task, number)):
            log.warning("%s", problem)

    def succeed(self, task: Task, number: int | None = None) -> None:
        self.problems.pop((task, number), None)

    def forget(self, number: int) -> None:
        """Drop all that is known of a partition that this worker no longer owns."""
        for task in Task:
            self.succeed(task, number)
        self.heard.discard(number)
        for times in (self._heard_at, self._asked_at, self._unanswered_since):
            times.pop(number, None)

    def review(self, numbers: Collection[int]) -> Iterator[int]:
        """Take stock of the partitions that are being read, and give those to fetch anew."""
        now, heard, self.heard = time.monotonic(), self.heard, set()
        for number in numbers:
            asked_at = self._asked_at.setdefault(number, now)
            if number in heard:
                self._heard_at[number] = now
                self._unanswered_since.pop(number, None)
                self.succeed(Task.FETCH, number)
                self.succeed(Task.JOIN)
                continue
            is_failing = self.is_failing(Task.FETCH, number) or self.is_failing(Task.JOIN)
            if not is_failing and now - self._unanswered_since.get(number, now) > QUIET_SECONDS:
                self.fail(Task.FETCH, number, f"the brokers do not answer the fetches of partition {number}")
            quiet = now - max(asked_at, self._heard_at.get(number, asked_at))
            if quiet > (_RETRY_SECONDS if is_failing else QUIET_SECONDS):
                self._asked_at[number] = now
                self._unanswered_since.setdefault(number, now)
                yield number
