"""The query service. Each call finds its summary, asks the library's own verb and encodes the answer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from copulastream.cells.selection import Selection, group_keys
from copulastream.codec.table import encode_spec
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.estimate import Coverage
from copulastream.keys import Floats
from copulastream.queries.conditions import Condition
from copulastream.summary import CopulaSummary
from copulastream.v1 import answers_pb2
from copulastream.v1 import query_pb2 as pb
from copulastream.vine.arguments import CDF_DRAWS, PROBABILITY_DRAWS
from copulastream.vine.dvine import Vine
from copulastream_server.aggregator.views import View, Views
from copulastream_server.calls import Service
from copulastream_server.limits import Limits, check_name
from copulastream_server.security import Role
from copulastream_wire.answers import (
    encode_approximation,
    encode_coverage,
    encode_description,
    encode_estimate,
    encode_fit,
    encode_numbers,
    encode_tree,
)
from copulastream_wire.channel import MAX_MESSAGE_BYTES
from copulastream_wire.questions import (
    decode_condition,
    decode_corner,
    decode_selection,
    encode_target,
)

# Under gRPC's default limit on a message, and a multiple of 3, so that the pieces join as base64 too.
_PIECE_BYTES = 3 * 2**19
_EVERYTHING = Selection()
_MOST_TARGET_BYTES = 2**20
_WALKS_IN_A_FIT = 5_000_000
"""Fitting a vine takes about as long as this many walks through it."""


def query_service(views: Views, limits: Limits) -> Service:
    descriptor = pb.DESCRIPTOR.services_by_name["QueryService"]
    return Service(descriptor, _Queries(views, limits), dict.fromkeys(descriptor.methods_by_name, Role.READ))


class _Queries:
    def __init__(self, views: Views, limits: Limits) -> None:
        self._views = views
        self._limits = limits
        self._last_vines: WeakKeyDictionary[View, tuple[tuple[str, ...], Vine]] = WeakKeyDictionary()
        self._last_coverage: tuple[Coverage | None, answers_pb2.Coverage] = None, answers_pb2.Coverage()

    def GetSpec(self, request: pb.GetSpecRequest, _: object) -> pb.GetSpecResponse:
        return pb.GetSpecResponse(spec=encode_spec(self._views.spec(check_name(request.stream, "stream"))))

    def CountTable(self, request: pb.CountTableRequest, _: object) -> pb.CountTableResponse:
        if request.with_tuples:
            view, table = self._views.table(*self._cells(request.target))
            tuples = table.tuples
        else:
            view, tuples = self._views.view(*self._cells(request.target)), None
        coverage = encode_coverage(view.coverage())
        return pb.CountTableResponse(rows=view.n, skipped=view.skipped, tuples=tuples, coverage=coverage)

    def CountPair(self, request: pb.CountPairRequest, _: object) -> pb.CountPairResponse:
        pair, coverage = self._pair(request.target)
        return pb.CountPairResponse(rows=pair.n, skipped=pair.skipped, tuples=pair.tuples, coverage=coverage)

    def ListGroups(self, request: pb.ListGroupsRequest, _: object) -> pb.ListGroupsResponse:
        stream, selection = self._cells(request.target)
        view = self._views.view(stream, selection)
        if len(set(request.by)) < len(request.by):
            raise InvalidInputError("a name to group by is given twice")
        response = pb.ListGroupsResponse(coverage=encode_coverage(view.coverage()))
        # A group's own value implies the filter on its label, however long that list is.
        rest = replace(selection, where=tuple(each for each in selection.where if each[0] not in request.by))
        size = 0
        for group, (narrower, _keys) in group_keys(view.spec, view.keys, tuple(request.by)).items():
            target = encode_target(stream, view.spec, rest & narrower, request.target.pair)
            _check_bytes("the answer", size := size + target.ByteSize(), MAX_MESSAGE_BYTES, "select less")
            response.groups.add(values=[group] if isinstance(group, str) else group, target=target)
        return response

    def Fetch(self, request: pb.FetchRequest, _: object) -> Iterator[pb.FetchResponse]:
        if request.merged_pair:
            pair, coverage = self._pair(request.target)
            data = pair.to_bytes()
        else:
            view, table = self._views.table(*self._cells(request.target))
            data, coverage = table.to_bytes(), encode_coverage(view.coverage())
        for at in range(0, len(data), _PIECE_BYTES):
            yield pb.FetchResponse(data=data[at : at + _PIECE_BYTES], coverage=None if at else coverage)

    def Describe(self, request: pb.DescribeRequest, _: object) -> pb.DescribeResponse:
        pair, coverage = self._pair(request.target)
        return pb.DescribeResponse(description=encode_description(pair.describe()), coverage=coverage)

    def Cdf(self, request: pb.CdfRequest, _: object) -> pb.CdfResponse:
        pair, coverage = self._pair(request.target)
        estimate = pair.cdf(self._levels(request.u, "u"), self._levels(request.v, "v"))
        return pb.CdfResponse(estimate=encode_estimate(estimate), coverage=coverage)

    def Quantile(self, request: pb.QuantileRequest, _: object) -> pb.QuantileResponse:
        pair, coverage = self._pair(request.target)
        estimate = pair.quantile(request.column, self._levels(request.p, "p"), given=_given(request))
        return pb.QuantileResponse(estimate=encode_estimate(estimate), coverage=coverage)

    def Probability(self, request: pb.ProbabilityRequest, _: object) -> pb.ProbabilityResponse:
        pair, coverage = self._pair(request.target)
        estimate = pair.probability(decode_condition(request.condition), given=_given(request))
        return pb.ProbabilityResponse(estimate=encode_estimate(estimate), coverage=coverage)

    def KendallTau(self, request: pb.KendallTauRequest, _: object) -> pb.KendallTauResponse:
        pair, coverage = self._pair(request.target)
        return pb.KendallTauResponse(estimate=encode_estimate(pair.kendall_tau()), coverage=coverage)

    def SpearmanRho(self, request: pb.SpearmanRhoRequest, _: object) -> pb.SpearmanRhoResponse:
        pair, coverage = self._pair(request.target)
        return pb.SpearmanRhoResponse(estimate=encode_estimate(pair.spearman_rho()), coverage=coverage)

    def TailDependence(self, request: pb.TailDependenceRequest, _: object) -> pb.TailDependenceResponse:
        pair, coverage = self._pair(request.target)
        estimate = pair.tail_dependence(self._levels(request.p, "p"), corner=decode_corner(request.corner))
        return pb.TailDependenceResponse(estimate=encode_estimate(estimate), coverage=coverage)

    def Compare(self, request: pb.CompareRequest, _: object) -> pb.CompareResponse:
        (pair, coverage), (other, other_coverage) = self._pair(request.target), self._pair(request.other)
        comparison = pair.compare(other)
        return pb.CompareResponse(
            estimate=encode_estimate(comparison),
            u=comparison.u,
            v=comparison.v,
            difference=comparison.difference,
            coverage=coverage,
            other_coverage=other_coverage,
        )

    def Pdf(self, request: pb.PdfRequest, _: object) -> pb.PdfResponse:
        pair, coverage = self._pair(request.target)
        values = pair.pdf(self._levels(request.u, "u"), self._levels(request.v, "v"))
        return pb.PdfResponse(values=encode_numbers(values), coverage=coverage)

    def ConditionalCdf(self, request: pb.ConditionalCdfRequest, _: object) -> pb.ConditionalCdfResponse:
        pair, coverage = self._pair(request.target)
        values = pair.conditional_cdf(
            request.column, self._levels(request.p, "p"), at=self._levels(request.at, "at")
        )
        return pb.ConditionalCdfResponse(values=encode_numbers(values), coverage=coverage)

    def Sample(self, request: pb.SampleRequest, _: object) -> pb.SampleResponse:
        self._check_sample(request.rows, 2)
        pair, coverage = self._pair(request.target)
        rows = pair.sample(request.rows, seed=request.seed, given=_given(request))
        return pb.SampleResponse(values=encode_numbers(rows), coverage=coverage)

    def Fit(self, request: pb.FitRequest, _: object) -> pb.FitResponse:
        pair, coverage = self._pair(request.target)
        fits = pair.fit(families=request.families[:] or None)
        return pb.FitResponse(fits=map(encode_fit, fits), coverage=coverage)

    def DescribeVine(self, request: pb.DescribeVineRequest, _: object) -> pb.DescribeVineResponse:
        vine, coverage = self._vine(request.vine)
        return pb.DescribeVineResponse(
            order=vine.order, kept_rows=vine.kept_rows, cautions=vine.cautions, coverage=coverage
        )

    def VineCdf(self, request: pb.VineCdfRequest, _: object) -> pb.VineCdfResponse:
        vine, coverage = self._vine(request.vine)
        draws = request.draws if request.HasField("draws") else CDF_DRAWS
        answer = vine.cdf(self._points(vine, request.u, draws), seed=request.seed, draws=draws)
        return pb.VineCdfResponse(approximation=encode_approximation(answer), coverage=coverage)

    def VinePdf(self, request: pb.VinePdfRequest, _: object) -> pb.VinePdfResponse:
        vine, coverage = self._vine(request.vine)
        values = vine.pdf(self._points(vine, request.u))
        return pb.VinePdfResponse(values=encode_numbers(values), coverage=coverage)

    def VineProbability(self, request: pb.VineProbabilityRequest, _: object) -> pb.VineProbabilityResponse:
        vine, coverage = self._vine(request.vine)
        draws = request.draws if request.HasField("draws") else PROBABILITY_DRAWS
        self._check_steps(vine, draws)
        condition = decode_condition(request.condition)
        answer = vine.probability(condition, given=_given(request), seed=request.seed, draws=draws)
        return pb.VineProbabilityResponse(approximation=encode_approximation(answer), coverage=coverage)

    def VineSample(self, request: pb.VineSampleRequest, _: object) -> pb.VineSampleResponse:
        vine, coverage = self._vine(request.vine)
        self._check_sample(request.rows, len(vine.columns))
        self._check_steps(vine, request.rows)
        rows = vine.sample(request.rows, seed=request.seed)
        return pb.VineSampleResponse(values=encode_numbers(rows), coverage=coverage)

    def VineFit(self, request: pb.VineFitRequest, _: object) -> pb.VineFitResponse:
        vine, coverage = self._vine(request.vine)
        self._check_steps(vine, _WALKS_IN_A_FIT)
        fit = vine.fit(families=request.families[:] or None)
        return pb.VineFitResponse(order=fit.order, trees=map(encode_tree, fit.trees), coverage=coverage)

    def _cells(self, target: pb.Target) -> tuple[str, Selection]:
        stream = check_name(target.stream, "stream")
        if not (target.where or target.since or target.until):
            return stream, _EVERYTHING
        _check_bytes("the target", target.ByteSize(), _MOST_TARGET_BYTES, "name fewer values of labels")
        return stream, decode_selection(target, self._views.spec(stream))

    def _pair(self, target: pb.Target) -> tuple[CopulaSummary, answers_pb2.Coverage]:
        names = target.pair[:]
        if len(names) not in (0, 2):
            raise InvalidInputError(f"a pair is the names of two columns, not of {len(names)}")
        view, pair = self._views.pair(*self._cells(target), *names)
        # A view hands out one coverage for a while, and encoding it costs as much as a third of a cdf.
        coverage, (last, message) = view.coverage(pair.n), self._last_coverage
        if coverage is not last:
            self._last_coverage = coverage, (message := encode_coverage(coverage))
        return pair, message

    def _vine(self, target: pb.VineTarget) -> tuple[Vine, answers_pb2.Coverage]:
        view, table = self._views.table(*self._cells(target.target))
        order = tuple(target.order)
        asked, vine = self._last_vines.get(view, (None, None))
        if vine is None or order not in (asked, vine.order):
            vine = Vine(table, order or None)
            self._last_vines[view] = order, vine
        return vine, encode_coverage(view.coverage())

    def _levels(self, levels: Sequence[float], name: str) -> float | Floats:
        """A lone level as a float, which broadcasts, and takes the verbs' fast path."""
        if len(levels) == 1:
            return levels[0]
        if not levels:
            raise InvalidInputError(f"{name} has no levels; give one or more, each from 0 to 1")
        self._limits.check("query_points", len(levels))
        return np.array(levels, dtype=np.float64)

    def _points(self, vine: Vine, levels: Sequence[float], draws: int = 1) -> Floats:
        points, rest = divmod(len(levels), len(vine.columns))
        if rest or not points:
            columns = ", ".join(vine.columns)
            raise InvalidInputError(f"{len(levels):,} levels do not make points of one for each of {columns}")
        self._limits.check("query_points", points)
        self._check_steps(vine, points * draws)
        return np.array(levels, dtype=np.float64).reshape(points, len(vine.columns))

    def _check_steps(self, vine: Vine, walks: int) -> None:
        self._limits.check("vine_steps", walks * len(vine.columns) ** 2)

    def _check_sample(self, rows: int, columns: int) -> None:
        self._limits.check("sample_size", rows)
        _check_bytes("the sample", 8 * rows * columns, MAX_MESSAGE_BYTES, "draw several with different seeds")


def _check_bytes(what: str, size: int, most: int, remedy: str) -> None:
    if size > most:
        raise LimitExceededError(f"{what} is past the limit of {most:,} bytes; {remedy}")


def _given(request: Any) -> Condition | None:
    return decode_condition(request.given) if request.HasField("given") else None
