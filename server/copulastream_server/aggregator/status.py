"""What an aggregator tells its operator: the answer to Status, and its metrics."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily

from copulastream.codec.table import encode_spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.aggregator import FAR_AHEAD_SECONDS, Aggregator
from copulastream_server.aggregator.index import StreamState, count_sources
from copulastream_server.aggregator.presence import Presence, pruned
from copulastream_server.aggregator.standing import Standing, standing_of
from copulastream_server.lineage import distinct
from copulastream_server.link import Links
from copulastream_wire.errors import UnknownStreamError

_HOLDING = ("version", "cells", "bytes", "skipped_records", "lost_records")


def describe(aggregator: Aggregator, only_stream: str = "") -> pb.StatusResponse:
    store, roster = aggregator.store, aggregator.roster
    status = pb.StatusResponse(id=store.folder.id, fault=store.folder.fault)
    if aggregator.link is not None:
        status.upstream.CopyFrom(_upstream(aggregator.link))
        status.upstream.sends_rows = aggregator.sends_rows
    holdings: dict[str, list[pb.Holding]] = {}
    for state in _states(aggregator, only_stream):
        status.streams.append(_stream(state, standing_of(roster, state.name, state), holdings))
        status.warnings.extend(_dated_ahead(state))
    if not only_stream:
        status.warnings.extend([*aggregator.doubts(), *aggregator.more_doubts()])
    status.warnings.extend(aggregator.erasures.doubts())

    status.senders.extend(_senders(aggregator, holdings, only_stream))
    with store.read() as reads:
        for sender, stream in sorted((each.sender, each.stream) for each in reads.drops()):
            if not only_stream or stream in ("", only_stream):
                status.dropped.add(sender=sender, stream=stream)
    if only_stream and not (status.streams or status.senders or any(d.stream for d in status.dropped)):
        raise store.unknown(only_stream)
    return status


def senders_in_brief(aggregator: Aggregator) -> list[pb.SenderStatus]:
    """The tree of senders that a site reports upstream. It reads no cells."""
    holdings = defaultdict(list)
    with aggregator.store.read() as reads:
        for each in (holding for name in aggregator.store.streams for holding in reads.holdings_in(name)):
            brief = pb.Holding(stream=each.stream, rows=each.n, cells=each.cells, bytes=each.bytes)
            holdings[each.sender].append(brief)
    return pruned(sorted(_senders(aggregator, holdings), key=lambda each: not each.running))


def _senders(
    aggregator: Aggregator, holdings: Mapping[str, list[pb.Holding]], only_stream: str = ""
) -> Iterator[pb.SenderStatus]:
    presences, running, now = aggregator.roster.senders(), aggregator.roster.running(), time.time()
    for id in sorted(presences.keys() | holdings.keys()):
        presence = presences.get(id, Presence("", True, now, now))
        refusals = {s: r.message for s, r in presence.refusals.items() if only_stream in ("", s)}
        is_expected = (
            only_stream in presence.lacking() if only_stream else id in running or presence.lacking()
        )
        if id in holdings or refusals or is_expected:
            quiet = max(0.0, now - presence.heard)
            yield pb.SenderStatus(
                id=id,
                address=presence.address,
                running=id in running,
                quiet_seconds=quiet,
                holdings=holdings.get(id),
                refusals=refusals,
                senders=pruned(presence.below, quiet) if presence.below else None,
            )


def _states(aggregator: Aggregator, only_stream: str = "") -> Iterator[StreamState]:
    for name in [only_stream] if only_stream else sorted(aggregator.store.streams):
        with suppress(UnknownStreamError):
            yield aggregator.index.state(name)


def _stream(state: StreamState, standing: Standing, holdings: dict[str, list[pb.Holding]]) -> pb.StreamStatus:
    """Describe a stream, and add what each sender holds of it to `holdings`."""
    entries, name = state.entries.values(), state.name
    uncounted: Counter[str] = Counter()
    for overlap in state.overlaps:
        for sender, rows in overlap.uncounted:
            uncounted[sender] += rows
    size = 0
    for sender, record in state.holdings.items():
        rows, counts = record.n, {field: getattr(record, field) for field in _HOLDING}
        holding = pb.Holding(stream=name, rows=rows, counted_rows=rows - uncounted[sender], **counts)
        holding.held_rows, holding.sole_rows = record.held, state.sole_rows[sender]
        holdings.setdefault(sender, []).append(holding)
        size += holding.bytes
    return pb.StreamStatus(
        name=name,
        spec=encode_spec(state.info.spec),
        rows=sum(entry.n for entry in entries),
        cells=sum(entry.seen > 0 for entry in entries),
        bytes=size,
        sources=count_sources(entries),
        rolled_up=dict(state.info.rolled.marks),
        horizon=state.info.horizon.stated,
        omissions=distinct(state.omissions(entries) + standing.omissions),
        held_rows=sum(record.held for record in state.holdings.values()),
        pending_rows=standing.pending_rows,
    )


def _dated_ahead(state: StreamState) -> Iterator[str]:
    soon, windows = time.time() + FAR_AHEAD_SECONDS, state.info.spec.windows
    if windows and (ahead := [key for key, entry in state.entries.items() if key.window > soon and entry.n]):
        rows, latest = sum(state.entries[key].n for key in ahead), max(key.window for key in ahead)
        yield (
            f"{rows:,} rows of {state.name} are dated in the future, up to {windows.name(latest)}; "
            "check the producers' clocks, and the unit of their times"
        )


def _upstream(link: Links) -> pb.UpstreamStatus:
    delivered = link.delivered_at
    return pb.UpstreamStatus(
        address=link.address,
        delivered_seconds=None if delivered is None else time.monotonic() - delivered,
        problem=link.problem,
        refusals={stream: str(error) for stream, error in link.refusals.items()},
    )


def metrics(aggregator: Aggregator) -> Iterator[Metric]:
    """No metric is labelled by sender, since each start of a worker makes a new one."""
    status, views = describe(aggregator), aggregator.views
    by_stream = {
        "rows": "Rows that the answers on a stream rest on.",
        "cells": "Cells of a stream.",
        "sources": "Sources that the answers on a stream rest on.",
        "bytes": "Bytes of the summaries stored for a stream.",
        "held_rows": "Rows of a stream that are stored as they came.",
        "pending_rows": "Rows of a stream that are known to be on their way.",
    }
    for name, meaning in by_stream.items():
        yield _by_stream(name, meaning, {stream.name: getattr(stream, name) for stream in status.streams})
    incomplete = {stream.name: float(bool(stream.omissions)) for stream in status.streams}
    yield _by_stream("incomplete", "1 while the answers on a stream lack rows.", incomplete)
    heard = {s.name: standing_of(aggregator.roster, s.name, s).quietest_heard for s in _states(aggregator)}
    quietest = {name: max(0.0, time.time() - when) for name, when in heard.items() if when is not None}
    yield _by_stream("quietest_seconds", "Time since the quietest running sender was heard.", quietest)

    gauges = {
        "running_senders": ("Senders from which more is expected.", sum(s.running for s in status.senders)),
        "refused_senders": (
            "Senders with a standing refusal.",
            sum(bool(s.refusals) for s in status.senders),
        ),
        "cache_bytes": ("Memory of decoded cells, merges and views.", aggregator.cache.size),
    }
    if status.HasField("upstream"):
        link = status.upstream
        well = link.HasField("delivered_seconds") and not link.problem
        gauges["upstream_connected"] = "1 while pushes reach the upstream.", well
        gauges["upstream_refusals"] = "Streams of which the upstream refuses something.", len(link.refusals)
    for name, (meaning, value) in gauges.items():
        yield GaugeMetricFamily(f"copulastream_aggregator_{name}", meaning, value)
    counters = {
        "stored_cells": ("States of cells that were stored.", aggregator.stored_cells),
        "received_bytes": ("Bytes of summaries in the pushes that were taken.", aggregator.received_bytes),
        "merged_summaries": ("Summaries that went into merges.", aggregator.merger.merges),
    }
    for name, (meaning, value) in counters.items():
        yield CounterMetricFamily(f"copulastream_aggregator_{name}", meaning, value)
    yield SummaryMetricFamily(
        "copulastream_aggregator_refresh_seconds",
        "Time spent bringing the views of a stream up to date.",
        views.refreshes,
        views.refresh_seconds,
    )


def _by_stream(name: str, meaning: str, values: dict[str, float]) -> Metric:
    family = GaugeMetricFamily(f"copulastream_aggregator_stream_{name}", meaning, labels=["stream"])
    for stream, value in values.items():
        family.add_metric([stream], value)
    return family
