"""The stated limits of both servers. Each lies well above real use."""

import re
from dataclasses import dataclass, field, fields
from typing import Any

from copulastream.errors import InvalidInputError, LimitExceededError

MAX_NAME_LENGTH = 200
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.:@+=-]*")


def _limit(default: int, counts: str) -> Any:
    return field(default=default, metadata={"counts": counts})


@dataclass(frozen=True)
class Limits:
    """What a server takes at most. An operator changes one with `--limit NAME=VALUE`."""

    streams: int = _limit(1_000, "streams")
    cells: int = _limit(1_000_000, "cells in a stream")
    senders: int = _limit(100_000, "senders")
    summary_bytes: int = _limit(2**30, "bytes of decoded summaries in a call")
    answers: int = _limit(100_000, "answers in a call (questions × pairs × groups)")
    query_points: int = _limit(1_000_000, "points in a query")
    sample_size: int = _limit(1_000_000, "rows in a sample")
    vine_steps: int = _limit(500_000_000, "steps in a vine query (points × draws × columns²)")
    batch_cells: int = _limit(250_000, "cells in a batch, times the pairs of each,")
    producers: int = _limit(1_000_000, "producers remembered by a worker")
    erasures: int = _limit(10_000, "erasures")
    open_calls: int = _limit(256, "streaming calls open at once")

    def check(self, name: str, count: int) -> None:
        """Refuse `count` if it is past the limit called `name`."""
        if count > (most := getattr(self, name)):
            counts = next(each.metadata["counts"] for each in fields(self) if each.name == name)
            raise LimitExceededError(
                f"{count:,} {counts} is past this server's limit of {most:,} (--limit {name}=N)"
            )

    @staticmethod
    def parse(settings: list[str]) -> "Limits":
        """The defaults, changed by each NAME=VALUE of `settings`."""
        names = [each.name for each in fields(Limits)]
        changed = {}
        for setting in settings:
            name, _, value = setting.partition("=")
            if name not in names or not re.fullmatch(r"[1-9][0-9]{0,17}", value):
                raise InvalidInputError(
                    f"a limit is NAME=N, with N above 0 and NAME one of {', '.join(names)}; not {setting!r}"
                )
            changed[name] = int(value)
        return Limits(**changed)


def check_name(name: str, what: str) -> str:
    """Return the name of a stream, source or producer if it is fit for a URL, a log and a metric."""
    if len(name) > MAX_NAME_LENGTH:
        raise LimitExceededError(f"a {what} name has at most {MAX_NAME_LENGTH} characters, not {len(name):,}")
    if not _NAME.fullmatch(name):
        raise InvalidInputError(
            f"a {what} name has ASCII letters, digits and _ . : @ + = - and starts with one of the first "
            f"three, which {name!r} does not"
        )
    return name
