"""What every remote pair, table and vine does with a question: get it answered, by the best way there is.

The best way is `Ask`. A server from before that call is asked through a typed call, if one fits. What is
left is answered in this process from fetched summaries: a batch or a newer verb at such a server, a
comparison with a summary that the server does not hold, and a fit at a server without the `fit` extra.
"""

import dataclasses
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from copulastream.errors import CopulaStreamWarning, MissingExtraError
from copulastream.estimate import Coverage, Estimate
from copulastream.table.asking import OTHER, Answer, Answers, Question, Step, answer
from copulastream.v1 import query_pb2
from copulastream_client.remote.fetching import FetchingTable
from copulastream_client.remote.stream import Stream, request_of
from copulastream_wire import typed
from copulastream_wire.answers import decode_answers, decode_coverage
from copulastream_wire.questions import checked, encode_question


class Handle:
    """Some cells of a stream, and the steps that lead from their table to the thing that is asked."""

    def __init__(self, stream: Stream, target: query_pb2.Target, steps: tuple[Step, ...] = ()) -> None:
        self._stream, self._target, self._steps = stream, target, steps

    def _ask(self, verb: str, /, **arguments: Any) -> Any:
        """The result of one verb. If it has no place for its coverage, an incomplete one is a warning."""
        question = checked(Question((*self._steps, Step(verb, arguments))))
        answers = self._ask_server([question])
        if answers is not None:
            found = answers[0]
        else:
            found = self._ask_typed(question) or self._answer_here([question])[0]
        for sentence in found.warnings:
            warnings.warn(sentence, CopulaStreamWarning, stacklevel=3)
        if not hasattr(found.value, "coverage"):
            warn_if_incomplete(found.coverage, stacklevel=4)
        return found.value

    def _ask_all(
        self, questions: Sequence[Question[Any]], *, each_pair: bool, by: Sequence[str]
    ) -> Answers[Any]:
        questions = list(map(checked, questions))
        answers = self._ask_server(questions, each_pair, by)
        return self._answer_here(questions, each_pair, by) if answers is None else answers

    def _ask_server(
        self, questions: Sequence[Question[Any]], each_pair: bool = False, by: Sequence[str] = ()
    ) -> Answers[Any] | None:
        """The answers of `Ask`, or None if that call cannot give them."""
        request = request_of("Ask", target=self._target, each_pair=each_pair, by=by)
        for question in questions:
            encode_question(question, request.questions.add())
            if OTHER in (arguments := question.steps[-1].arguments):
                other = arguments[OTHER]
                if not isinstance(other, Handle) or other._stream.replicas is not self._stream.replicas:
                    return None
                # A request names one other summary, and a table stands for its pairs only with `each_pair`.
                for_pair, is_pair = question.steps[0].name == "pair", bool(other._steps)
                fits = for_pair == is_pair or (for_pair and each_pair)
                if not fits or (request.HasField("other") and request.other != other._target):
                    return None
                request.other.CopyFrom(other._target)
        with suppress(MissingExtraError):
            if (response := self._stream.ask(request)) is not None:
                return _covered(decode_answers(response, questions, grouped=bool(by)), questions)
        return None

    def _ask_typed(self, question: Question[Any]) -> Answer[Any] | None:
        spec = self._stream.spec
        if (call := typed.encode_request(question, self._target, spec)) is None:
            return None
        try:
            response = self._stream.send(*call)
        except MissingExtraError:
            return None
        coverage = decode_coverage(response.coverage)
        result = _with_coverage(typed.decode_response(question, response, spec), coverage)
        return Answer(0, None, None, coverage.rows, 0, result, coverage=coverage)

    def _answer_here(
        self, questions: Sequence[Question[Any]], each_pair: bool = False, by: Sequence[str] = ()
    ) -> Answers[Any]:
        others: dict[int, FetchingTable] = {}

        def local(step: Step) -> Step:
            if step.name == "pair" and not step.arguments and self._target.pair:
                return Step("pair", dict(zip(("first", "second"), self._target.pair, strict=True)))
            if not isinstance(other := step.arguments.get(OTHER), Handle):
                return step
            table = others.setdefault(id(other), FetchingTable(other._stream, other._target))
            fetched = (
                table.pair(*other._target.pair) if other._steps else table if each_pair else table.table()
            )
            return Step(step.name, {**step.arguments, OTHER: fetched})

        questions = [Question(tuple(map(local, question.steps))) for question in questions]
        table = FetchingTable(self._stream, self._target)
        answers = answer(table, questions, each_pair=each_pair, by=by, coverage=FetchingTable.coverage)
        other_coverage = next((each.coverage() for each in others.values()), None)
        return _covered(replace(answers, other_coverage=other_coverage), questions)

    def _fetch(self, *, merged_pair: bool) -> bytes:
        data, coverage = self._stream.fetch(self._target, merged_pair=merged_pair)
        warn_if_incomplete(coverage, stacklevel=4)
        return data


def warn_if_incomplete(coverage: Coverage | None, stacklevel: int) -> None:
    if coverage is not None and not coverage.complete:
        reasons = " ".join(coverage.left_out)
        warnings.warn(f"the answer is incomplete: {reasons}", CopulaStreamWarning, stacklevel=stacklevel)


def _covered(answers: Answers[Any], questions: Sequence[Question[Any]]) -> Answers[Any]:
    """Give each answer its group's coverage, with its own count of rows.

    What the other side of a comparison leaves out becomes a caution of that comparison.
    """
    omitted = answers.other_coverage.left_out if answers.other_coverage else ()

    def cover(each: Answer[Any]) -> Answer[Any]:
        coverage, result = answers.groups[each.group].coverage, each.result
        if coverage is not None and coverage.rows != each.n:
            coverage = replace(coverage, rows=each.n)
        if omitted and result is not None and OTHER in questions[each.question].steps[-1].arguments:
            result = replace(result, cautions=result.cautions + omitted)
        return replace(each, result=_with_coverage(result, coverage), coverage=coverage)

    return replace(answers, answers=tuple(map(cover, answers)))


def _with_coverage(result: Any, coverage: Coverage | None) -> Any:
    """`result` with `coverage` in each of its parts that has such a field."""
    if isinstance(result, Estimate):
        return replace(result, coverage=coverage)
    if isinstance(result, list | tuple) and result and dataclasses.is_dataclass(result[0]):
        return type(result)(_with_coverage(each, coverage) for each in result)
    if not dataclasses.is_dataclass(result) or isinstance(result, type):
        return result
    parts = {
        each.name: coverage
        if each.name == "coverage"
        else _with_coverage(getattr(result, each.name), coverage)
        for each in dataclasses.fields(result)
        if each.init and each.name != "before"
    }
    # What a drift's changes were `before` rests on the baseline's rows, and not on those of `coverage`.
    return replace(result, **parts)
