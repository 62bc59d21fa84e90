"""The size of merged summaries, and the time to decode and merge them."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from benchmarks.harness import Figure, processor_seconds, ratio
from copulastream import CopulaSummary
from tests.support.streams import gaussian, merge_as_tree, summarize

PARTS = 64


def sizes() -> Iterator[Figure]:
    x, y = gaussian(np.random.default_rng(0), 10_000_000)
    one = summarize(x, y)
    yield Figure("ten million rows", len(one.to_bytes()) / 1e3, "kB", f"{one.tuples:,} tuples", at_most=56)
    yield Figure("the same, uniform accuracy", len(summarize(x, y, tail_epsilon=None).to_bytes()) / 1e3, "kB")

    parts = [summarize(x[i::PARTS], y[i::PARTS]) for i in range(PARTS)]
    merges = {
        "at once": CopulaSummary.merge(parts),
        "as a tree": merge_as_tree(parts),
        "as a chain": reduce(lambda a, b: CopulaSummary.merge([a, b]), parts),
    }
    for name, merged in merges.items():
        detail = f"{len(merged.to_bytes()) / 1e3:.0f} kB"
        yield Figure(
            f"64 parts merged {name}", merged.tuples / one.tuples, "× the tuples", detail, at_most=1.5
        )


def run() -> Iterator[Figure]:
    yield from sizes()

    rng = np.random.default_rng(1)
    rows = [gaussian(rng, 1_000_000) for _ in range(PARTS)]
    stored = [summarize(x, y).to_bytes() for x, y in rows]

    def ingest_apart() -> object:
        return [summarize(x, y).tuples for x, y in rows]

    def ingest_together() -> int:
        summary = CopulaSummary()
        for x, y in rows:
            summary.update(x, y)
        return summary.tuples

    apart, together, merge = processor_seconds(
        ingest_apart, ingest_together, lambda: CopulaSummary.merge(map(CopulaSummary.from_bytes, stored))
    )
    for name, seconds in ("into 64 summaries", apart), ("into one", together):
        yield ratio("decoding and merging 64", merge, seconds, f"× ingest {name}", at_most=0.2)
