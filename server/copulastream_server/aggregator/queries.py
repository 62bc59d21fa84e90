"""The query service: `Ask`, the typed calls that each stand for one question, and the calls about cells."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from copulastream.codec.table import encode_spec
from copulastream.errors import InvalidInputError
from copulastream.estimate import Coverage
from copulastream.table.decayed import NOT_STORED, DecayedPair
from copulastream.table.summary import TableSummary
from copulastream.v1 import query_pb2 as pb
from copulastream_server.aggregator.asking import Answerer, check_bytes, pair_of
from copulastream_server.aggregator.snapshot import Snapshot
from copulastream_server.aggregator.views import Views
from copulastream_server.calls import Service
from copulastream_server.limits import Limits, check_name
from copulastream_server.security import Role
from copulastream_wire import typed
from copulastream_wire.answers import encode_coverage
from copulastream_wire.channel import MAX_MESSAGE_BYTES
from copulastream_wire.targets import encode_target

# Under gRPC's default limit on a message, and a multiple of 3, so that the pieces join as base64 too.
_PIECE_BYTES = 3 * 2**19


def query_service(views: Views, limits: Limits) -> Service:
    descriptor = pb.DESCRIPTOR.services_by_name["QueryService"]
    return Service(descriptor, _Queries(views, limits), dict.fromkeys(descriptor.methods_by_name, Role.READ))


class _Queries:
    def __init__(self, views: Views, limits: Limits) -> None:
        self._views = views
        self._answerer = Answerer(views, limits)
        for call in typed.CALLS:
            setattr(self, call, partial(self._typed, call))

    def Ask(self, request: pb.AskRequest, _: object) -> pb.AskResponse:
        return self._answerer.ask(request)

    def GetSpec(self, request: pb.GetSpecRequest, _: object) -> pb.GetSpecResponse:
        spec = self._views.spec(check_name(request.stream, "stream"))
        return pb.GetSpecResponse(spec=encode_spec(spec), derives_tables=True)

    def CountTable(self, request: pb.CountTableRequest, _: object) -> pb.CountTableResponse:
        def count(table: Snapshot) -> pb.CountTableResponse:
            tuples = table.table().tuples if request.with_tuples else None
            coverage = encode_coverage(table.coverage())
            return pb.CountTableResponse(
                rows=table.n, skipped=table.skipped, tuples=tuples, coverage=coverage
            )

        return self._answerer.read(request.target, count)

    def CountPair(self, request: pb.CountPairRequest, _: object) -> pb.CountPairResponse:
        def count(table: Snapshot) -> pb.CountPairResponse:
            pair = table.pair(*pair_of(request.target))
            coverage = encode_coverage(table.coverage(pair.n))
            return pb.CountPairResponse(
                rows=pair.n, skipped=pair.skipped, tuples=pair.tuples, coverage=coverage
            )

        return self._answerer.read(request.target, count)

    def ListGroups(self, request: pb.ListGroupsRequest, _: object) -> pb.ListGroupsResponse:
        if len(set(request.by)) < len(request.by):
            raise InvalidInputError("a name to group by is given twice")
        selection = self._answerer.selection(request.target)
        spec = self._views.spec(request.target.stream)
        # A group's own value implies the filter on its label, however long that list is.
        rest = replace(selection, where=tuple(each for each in selection.where if each[0] not in request.by))

        def list_groups(table: Snapshot) -> pb.ListGroupsResponse:
            response, size = pb.ListGroupsResponse(coverage=encode_coverage(table.coverage())), 0
            for group, (narrower, _keys) in table.group_keys(tuple(request.by)).items():
                target = encode_target(request.target.stream, spec, rest & narrower, request.target.pair)
                check_bytes("the answer", size := size + target.ByteSize(), MAX_MESSAGE_BYTES, "select less")
                response.groups.add(values=[group] if isinstance(group, str) else group, target=target)
            return response

        return self._answerer.read(request.target, list_groups)

    def Fetch(self, request: pb.FetchRequest, _: object) -> Iterator[pb.FetchResponse]:
        def encode(table: Snapshot) -> tuple[bytes, Coverage]:
            summary = table.pair(*pair_of(request.target)) if request.merged_pair else table.table()
            if table.half_life or isinstance(summary, DecayedPair):
                raise InvalidInputError(NOT_STORED)
            if request.format_version < 2:
                summary = TableSummary.merge([summary]).folded()
            return summary.to_bytes(), table.coverage(summary.n)

        data, coverage = self._answerer.read(request.target, encode)
        for at in range(0, len(data), _PIECE_BYTES):
            piece = data[at : at + _PIECE_BYTES]
            yield pb.FetchResponse(data=piece, coverage=None if at else encode_coverage(coverage))

    def _typed(self, call: str, request: Any, _: object) -> Any:
        target = typed.target_of(request)
        question = typed.decode_request(call, request, self._views.spec(check_name(target.stream, "stream")))
        answers = self._answerer.answer(target, [question], other=getattr(request, "other", None))
        return typed.encode_response(call, answers)
