"""Room for the kernels to write in. They allocate nothing themselves."""

import numpy as np

from copulastream.keys import Ints
from copulastream.state import RankList

_CACHE_LINE = 64


def blank_list(summaries: int, tuples: int) -> RankList:
    """Room for so many rank summaries, with at most `tuples` among them."""
    return RankList(np.zeros(summaries + 1, dtype=np.int64), *np.empty((3, tuples), dtype=np.int64))


def trimmed(filled: RankList) -> RankList:
    """The written part of a blank list, holding on to little unused room."""
    used = filled.start[-1]
    parts = [array[:used] for array in filled[1:]]
    if used < 0.8 * len(filled.edges):
        parts = [part.copy() for part in parts]
    return RankList(filled.start, *parts)


def aligned(size: int) -> Ints:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    block = np.empty(size + _CACHE_LINE // 8, dtype=np.int64)
    skip = -block.__array_interface__["data"][0] % _CACHE_LINE // 8
    return block[skip : skip + size]
