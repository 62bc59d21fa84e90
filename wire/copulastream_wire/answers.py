"""The answers of `Ask` as messages, and back. The server encodes, and the client decodes."""

from collections.abc import Sequence
from datetime import UTC
from typing import Any

from copulastream.cells.selection import Group
from copulastream.estimate import Coverage
from copulastream.table.asking import Answer, Answers, GroupCounts, Question
from copulastream.table.describing import group_values
from copulastream.v1 import answers_pb2, query_pb2
from copulastream_wire import records
from copulastream_wire.questions import result_type


def encode_coverage(coverage: Coverage) -> answers_pb2.Coverage:
    message = answers_pb2.Coverage(
        rows=coverage.rows,
        sources=coverage.sources,
        incomplete=not coverage.complete,
        left_out=coverage.left_out,
        windows=coverage.windows,
        quietest_seconds=coverage.quietest_seconds,
        pending_rows=coverage.pending_rows,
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
        message.pending_rows,
    )


def encode_answers(answers: Answers[Any], questions: Sequence[Question[Any]]) -> query_pb2.AskResponse:
    response = query_pb2.AskResponse(
        coverage=_encoded(answers.coverage),
        skipped=answers.skipped,
        other_coverage=_encoded(answers.other_coverage),
    )
    for group, counts in answers.groups.items():
        if group is not None:
            response.groups.add(
                values=group_values(group), coverage=_encoded(counts.coverage), skipped=counts.skipped
            )
    for each in answers:
        message = response.answers.add(
            question=each.question,
            group=group_values(each.group),
            pair=each.pair,
            rows=each.n,
            skipped=each.skipped,
            no_data=each.no_data,
            warnings=each.warnings,
        )
        if each.result is not None:
            records.write(message, records.field_for(result_type(questions[each.question])), each.result)
    return response


def decode_answers(
    response: query_pb2.AskResponse, questions: Sequence[Question[Any]], *, grouped: bool
) -> Answers[Any]:
    """The answers, without the coverage of each, which the client adds."""
    coverage = decode_coverage(response.coverage)
    groups: dict[Group | None, GroupCounts] = {
        _group(each.values): GroupCounts(each.coverage.rows, each.skipped, decode_coverage(each.coverage))
        for each in response.groups
    }
    if not grouped:
        groups[None] = GroupCounts(coverage.rows, response.skipped, coverage)
    answers = tuple(_decode_answer(each, questions[each.question]) for each in response.answers)
    other = decode_coverage(response.other_coverage) if response.HasField("other_coverage") else None
    return Answers(answers, groups, response.skipped, coverage, other)


def _decode_answer(message: query_pb2.Answer, question: Question[Any]) -> Answer[Any]:
    names, field = message.pair, message.WhichOneof("result")
    return Answer(
        message.question,
        _group(message.group),
        (names[0], names[1]) if names else None,
        message.rows,
        message.skipped,
        None if field in (None, "no_data") else records.read(message, str(field), result_type(question)),
        message.no_data if field == "no_data" else None,
        warnings=tuple(message.warnings),
    )


def _encoded(coverage: Coverage | None) -> answers_pb2.Coverage | None:
    return None if coverage is None else encode_coverage(coverage)


def _group(values: Sequence[str]) -> Group | None:
    return None if not values else values[0] if len(values) == 1 else tuple(values)
