"""Sequences of 64-bit integers, packed small.

Each is cut into byte planes: all its lowest bytes, then all its second bytes, and so on, as far as
any value needs. The bytes of one plane are alike, so each is compressed as a block of its own.
"""

from collections.abc import Sequence

import numpy as np
import zstandard

from copulastream.errors import CorruptSummaryError
from copulastream.keys import Ints

_LEVEL = 9  # It saves a twentieth of the bytes of level 1, for a few milliseconds. Reading is no slower.
_WORTH_A_BLOCK = 128


def pack(sequences: Sequence[Ints]) -> tuple[list[int], bytes]:
    """The number of planes of each sequence, and one frame that holds them all."""
    unsigned = [np.ascontiguousarray(each, dtype="<i8").view("<u8") for each in sequences]
    counts = [(int(each.max(initial=0)).bit_length() + 7) // 8 for each in unsigned]
    size = sum(count * len(each) for count, each in zip(counts, unsigned, strict=True))
    stream = zstandard.ZstdCompressor(level=_LEVEL).compressobj(size=size)
    parts = []
    for count, each in zip(counts, unsigned, strict=True):
        for plane in range(count):
            parts.append(stream.compress(each.view(np.uint8)[plane::8].tobytes()))
            if len(each) >= _WORTH_A_BLOCK:
                parts.append(stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return counts, b"".join([*parts, stream.flush()])


class Unpacker:
    """Hands out the sequences of a frame in order. The caller knows how long each is."""

    def __init__(self, planes: Sequence[int], frame: bytes, longest: int) -> None:
        if any(count > 8 for count in planes):
            raise CorruptSummaryError("a packed sequence has more than 8 byte planes")
        try:
            if not 0 <= zstandard.frame_content_size(frame) <= sum(planes) * longest:
                raise CorruptSummaryError("the packed data is larger than its tuples can be")
            data = zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
        except zstandard.ZstdError as error:
            raise CorruptSummaryError(f"the packed data is damaged ({error})") from None
        self._planes = list(planes)
        self._rest = np.frombuffer(data, dtype=np.uint8)

    def take(self, length: int) -> Ints:
        if not self._planes or self._planes[0] * length > len(self._rest):
            raise CorruptSummaryError("the packed data ends too soon")
        count = self._planes.pop(0)
        planes, self._rest = self._rest[: count * length].reshape(count, length), self._rest[count * length :]
        values = planes[0].astype("<i8") if count else np.zeros(length, dtype="<i8")
        for plane in range(1, count):
            values.view(np.uint8)[plane::8] = planes[plane]
        return values.astype(np.int64, copy=False)

    def finish(self) -> None:
        if self._planes or len(self._rest):
            raise CorruptSummaryError("the packed data goes on past its last sequence")


def zigzag(values: Ints) -> Ints:
    """Map 0, −1, 1, −2, … to 0, 1, 2, 3, …, so that small values of either sign need few planes."""
    return (values << 1) ^ (values >> 63)


def unzigzag(values: Ints) -> Ints:
    return (values.view(np.uint64) >> np.uint64(1)).view(np.int64) ^ -(values & 1)
