"""The body of a request as one `Rows` message. It is read exactly as a file would be."""

import gzip
import io
import zlib
from contextlib import closing
from dataclasses import replace
from typing import Any

import filetype
import numpy as np

from copulastream.cells.batch import Batch
from copulastream.cells.columns import Labels
from copulastream.cells.history import without_history
from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.readers.reader import Reader
from copulastream.readers.request import ReadOptions, Wanted
from copulastream.v1.rows_pb2 import Rows
from copulastream_wire.channel import MAX_MESSAGE_BYTES
from copulastream_wire.rows import split_rows

_REMEDY = "send the rows in several requests"
_ARCHIVES = ("gz", "bz2", "xz", "zst", "zip", "epub")
"""What the reader would unpack by itself, without a limit on the size."""


class _Body(io.BytesIO):
    name = "the body"
    """What the reader's messages call it."""


def unpacked(body: bytes, encoding: str) -> bytes:
    """The content under a Content-Encoding, within the same limit as a plain body."""
    if encoding.lower() == "gzip":
        try:
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_MESSAGE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InvalidInputError(f"the body is not whole gzip data: {error}") from None
        if len(body) > MAX_MESSAGE_BYTES:
            raise LimitExceededError(f"the body unpacks to over {MAX_MESSAGE_BYTES:,} bytes; {_REMEDY}")
    elif encoding.lower() not in ("", "identity"):
        raise InvalidInputError(f"the only Content-Encoding taken is gzip, not {encoding!r:.40}")
    if (found := filetype.archive_match(body[:512])) and found.extension in _ARCHIVES:
        raise InvalidInputError(
            f"the body is a {found.extension} file; unpack it, or send gzip with 'Content-Encoding: gzip'"
        )
    return body


def read_rows_in_any_form(
    content: bytes, spec: Spec, options: dict[str, Any], weights: str | None
) -> tuple[Spec, Rows, dict[str, Any]]:
    """`read_rows` under the latest form of an altered stream whose columns the body has, with that form.

    Only a missing column leads to an earlier form, so a bad value in a new one is still refused.
    """
    form = without_history(spec)
    for earlier in spec.earlier[::-1]:
        added = {*form.columns, *form.by} - {*earlier.columns, *earlier.by}
        if added:
            try:
                return form, *read_rows(content, form, options, weights)
            except InvalidInputError as error:
                if not any(f"no column {name!r}" in str(error) for name in added):
                    raise
            form = replace(earlier, time=spec.time)
    return form, *read_rows(content, form, options, weights)


def read_rows(
    content: bytes, spec: Spec, options: dict[str, Any], weights: str | None
) -> tuple[Rows, dict[str, Any]]:
    """The rows, and an account of the reading for the response."""
    wanted = Wanted(spec.columns, spec.by, spec.time, weights, spec.timezone)
    reader = Reader([_Body(content)], wanted, ReadOptions(**options))
    row_bytes = 8 * (len(spec.columns) + bool(spec.time) + bool(weights)) + 4 * len(spec.by)
    too_many = LimitExceededError(f"as numbers, the rows take over {MAX_MESSAGE_BYTES:,} bytes; {_REMEDY}")
    batches = []
    with closing(reader.blocks()) as blocks:
        for block in blocks:
            if reader.account.rows * row_bytes > MAX_MESSAGE_BYTES:
                raise too_many
            batches.append(Batch.of(spec, block, weights))
    if not (account := reader.account).rows:
        raise InvalidInputError(
            "the body has no rows; curl's -d drops line breaks, and --data-binary does not"
        )
    (_, pieces), *more = split_rows(_joined(batches), spec, MAX_MESSAGE_BYTES)
    if more:
        raise too_many
    return Rows.FromString(b"".join(pieces)), {
        "missing": dict(account.missing),
        "badRows": account.bad,
        "firstBadRow": account.first_bad,
        "detected": next(iter(account.forms)),
    }


def _joined(batches: list[Batch]) -> Batch:
    def join(arrays: list[Any]) -> Any:
        return None if arrays[0] is None else np.concatenate(arrays)

    def join_labels(parts: tuple[Labels, ...]) -> Labels:
        offsets = np.cumsum([0, *(len(part.names) for part in parts)], dtype=np.int32)
        codes = join([part.codes + offset for part, offset in zip(parts, offsets, strict=False)])
        return Labels.coded(codes, [name for part in parts for name in part.names])

    return Batch(
        tuple(map(np.concatenate, zip(*(each.values for each in batches), strict=True))),
        tuple(map(join_labels, zip(*(each.labels for each in batches), strict=True))),
        join([each.times for each in batches]),
        join([each.weights for each in batches]),
    )
