"""Answers a request of `Ask` from the aggregator's views, within the limits. It knows no transport."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from copulastream.cells.selection import Selection
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.table.asking import OTHER, Answers, Question, Step, answer
from copulastream.v1 import query_pb2 as pb
from copulastream_server.aggregator.snapshot import Snapshot
from copulastream_server.aggregator.views import Views
from copulastream_server.limits import Limits, check_name
from copulastream_wire.answers import encode_answers
from copulastream_wire.channel import MAX_MESSAGE_BYTES
from copulastream_wire.questions import decode_question
from copulastream_wire.targets import decode_selection

T = TypeVar("T")

_MOST_TARGET_BYTES = 2**20


class Answerer:
    """Each method may be called from any thread."""

    def __init__(self, views: Views, limits: Limits) -> None:
        self._views, self._limits = views, limits

    def ask(self, request: pb.AskRequest) -> pb.AskResponse:
        if not request.questions:
            raise InvalidInputError("there are no questions; give one or more")
        self._limits.check("answers", len(request.questions))
        questions = list(map(decode_question, request.questions))
        other = request.other if request.HasField("other") else None
        answers = self.answer(
            request.target, questions, each_pair=request.each_pair, by=request.by[:], other=other
        )
        return encode_answers(answers, questions)

    def answer(
        self,
        target: pb.Target,
        questions: Sequence[Question[T]],
        *,
        each_pair: bool = False,
        by: Sequence[str] = (),
        other: pb.Target | None = None,
    ) -> Answers[T]:
        """Answer from one state of the target's stream, and from one state of the other's."""

        def work(table: Snapshot, second: Snapshot | None) -> Answers[T]:
            def filled(question: Question[T]) -> Question[T]:
                if question.steps[0] == Step("pair", {}) and (names := pair_of(target)):
                    question = question.about(*names)
                *before, (verb, arguments) = question.steps
                if OTHER not in arguments:
                    return question
                if other is None or second is None:
                    raise InvalidInputError(f"{verb} needs the request's `other`, a second target")
                as_table = question.steps[0].name != "pair" or (each_pair and not other.pair)
                theirs = second if as_table else second.pair(*pair_of(other))
                return Question((*before, Step(verb, {**arguments, OTHER: theirs})))

            answers = answer(
                table,
                list(map(filled, questions)),
                each_pair=each_pair,
                by=by,
                charge=_Meter(self._limits).charge,
                coverage=Snapshot.coverage,
            )
            if other is None or second is None:
                return answers
            rows = second.pair(*pair_of(other)).n if other.pair or len(second.pairs) == 1 else None
            return replace(answers, other_coverage=second.coverage(rows))

        if other is None:
            return self.read(target, lambda table: work(table, None))
        if other.stream == target.stream:
            selection = self.selection(other)
            return self.read(target, lambda table: work(table, table.other(selection)))
        return self.read(target, lambda table: self.read(other, lambda second: work(table, second)))

    def read(self, target: pb.Target, work: Callable[[Snapshot], T]) -> T:
        """The result of `work` on the target's cells. It may run twice, so it must have no side effects."""
        selection = self.selection(target)
        return self._views.read(target.stream, selection, work)

    def selection(self, target: pb.Target) -> Selection:
        stream = check_name(target.stream, "stream")
        if not (target.where or target.since or target.until or target.coarsened or target.decayed):
            return Selection()
        check_bytes("the target", target.ByteSize(), _MOST_TARGET_BYTES, "name fewer values of labels")
        return decode_selection(target, self._views.spec(stream))


class _Meter:
    """Adds up the work of all the questions of one call."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._totals: Counter[str] = Counter()

    def charge(self, limit: str, amount: int) -> None:
        self._totals[limit] += amount
        if limit == "answer_bytes":
            remedy = "ask for less, or draw several samples with different seeds"
            check_bytes("the answer", self._totals[limit], MAX_MESSAGE_BYTES, remedy)
        else:
            self._limits.check(limit, self._totals[limit])


def pair_of(target: pb.Target) -> list[str]:
    names = target.pair[:]
    if len(names) not in (0, 2):
        raise InvalidInputError(f"a pair is the names of two columns, not of {len(names)}")
    return names


def check_bytes(what: str, size: int, most: int, remedy: str) -> None:
    if size > most:
        raise LimitExceededError(f"{what} is past the limit of {most:,} bytes; {remedy}")
