"""Answers as messages, and back. The server encodes, and the client decodes.

Arrays travel flat. Whoever asked knows their shape, and gives it to the decoder: () for a float.
"""

from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np

from copulastream.estimate import Coverage, Estimate
from copulastream.keys import Floats
from copulastream.queries.results import Description, Fit, MarginDescription, TailDescription
from copulastream.v1 import answers_pb2
from copulastream.vine.results import Approximation, PairFit
from copulastream_wire.questions import decode_corner, encode_corner

Shape = tuple[int, ...]


def encode_numbers(numbers: float | Floats) -> list[float]:
    return [numbers] if isinstance(numbers, float) else np.ravel(numbers).tolist()


def decode_numbers(numbers: Sequence[float], shape: Shape) -> Any:
    if not shape:
        return numbers[0]
    return np.empty(shape) if 0 in shape else np.array(numbers, dtype=np.float64).reshape(shape)


def encode_coverage(coverage: Coverage) -> answers_pb2.Coverage:
    message = answers_pb2.Coverage(
        rows=coverage.rows,
        sources=coverage.sources,
        incomplete=not coverage.complete,
        left_out=coverage.left_out,
        windows=coverage.windows,
        quietest_seconds=coverage.quietest_seconds,
    )
    if coverage.since and coverage.until:
        message.since.FromDatetime(coverage.since)
        message.until.FromDatetime(coverage.until)
    return message


def decode_coverage(message: answers_pb2.Coverage) -> Coverage:
    return Coverage(
        message.rows,
        message.sources,
        not message.incomplete,
        tuple(message.left_out[:]),
        message.windows,
        message.since.ToDatetime(UTC) if message.HasField("since") else None,
        message.until.ToDatetime(UTC) if message.HasField("until") else None,
        message.quietest_seconds if message.HasField("quietest_seconds") else None,
    )


def encode_estimate(estimate: Estimate[Any]) -> answers_pb2.Estimate:
    return answers_pb2.Estimate(
        value=encode_numbers(estimate.value),
        lower=encode_numbers(estimate.lower),
        upper=encode_numbers(estimate.upper),
        support=estimate.support,
        cautions=estimate.cautions,
    )


def decode_estimate(message: answers_pb2.Estimate, coverage: Coverage, shape: Shape = ()) -> Estimate[Any]:
    return Estimate(
        decode_numbers(message.value, shape),
        decode_numbers(message.lower, shape),
        decode_numbers(message.upper, shape),
        message.support if message.HasField("support") else None,
        coverage,
        tuple(message.cautions[:]),
    )


def encode_description(description: Description) -> answers_pb2.Description:
    message = answers_pb2.Description(
        rows=description.n,
        skipped=description.skipped,
        kendall_tau=encode_estimate(description.kendall_tau),
        spearman_rho=encode_estimate(description.spearman_rho),
    )
    for margin in description.margins:
        message.margins.add(
            column=margin.column, levels=margin.levels, quantiles=encode_estimate(margin.quantiles)
        )
    for tail in description.tails:
        message.tails.add(
            corner=encode_corner(tail.corner), level=tail.level, dependence=encode_estimate(tail.dependence)
        )
    return message


def decode_description(message: answers_pb2.Description, coverage: Coverage) -> Description:
    first, second = (
        MarginDescription(each.column, tuple(each.levels), decode_estimate(each.quantiles, coverage, (-1,)))
        for each in message.margins
    )
    tails = tuple(
        TailDescription(decode_corner(each.corner), each.level, decode_estimate(each.dependence, coverage))
        for each in message.tails
    )
    return Description(
        (first.column, second.column),
        message.rows,
        message.skipped,
        (first, second),
        decode_estimate(message.kendall_tau, coverage),
        decode_estimate(message.spearman_rho, coverage),
        tails,
        coverage,
    )


def encode_fit(fit: Fit) -> answers_pb2.FittedFamily:
    return answers_pb2.FittedFamily(**vars(fit))


def decode_fit(message: answers_pb2.FittedFamily) -> Fit:
    parameters = tuple(message.parameters)
    return Fit(message.family, message.rotation, parameters, message.tau, message.loglik, message.bic)


def encode_tree(tree: Sequence[PairFit]) -> answers_pb2.FittedTree:
    message = answers_pb2.FittedTree()
    for pair in tree:
        message.pairs.add(columns=pair.columns, given=pair.given, fit=encode_fit(pair.fit))
    return message


def decode_tree(message: answers_pb2.FittedTree) -> tuple[PairFit, ...]:
    return tuple(
        PairFit((pair.columns[0], pair.columns[1]), tuple(pair.given), decode_fit(pair.fit))
        for pair in message.pairs
    )


def encode_approximation(approximation: Approximation[Any]) -> answers_pb2.Approximation:
    return answers_pb2.Approximation(
        value=encode_numbers(approximation.value),
        error=encode_numbers(approximation.error),
        seed=approximation.seed,
        draws=approximation.draws,
        cautions=approximation.cautions,
    )


def decode_approximation(
    message: answers_pb2.Approximation, coverage: Coverage, shape: Shape = ()
) -> Approximation[Any]:
    value, error = decode_numbers(message.value, shape), decode_numbers(message.error, shape)
    return Approximation(value, error, message.seed, message.draws, coverage, tuple(message.cautions))
