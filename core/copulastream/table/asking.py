"""Questions as data, and the one function that answers them.

A local table's `ask` and every call of a server come to `answer`, which knows no transport.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.cells.selection import Group
from copulastream.cells.spec import Spec
from copulastream.drift.finding import counterparts
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.estimate import Coverage
from copulastream.parallel import in_turn
from copulastream.queries import cautions
from copulastream.queries.declaration import Arguments, Verb, declaration, verbs_of
from copulastream.queries.verbs import PairVerbs

T = TypeVar("T", covariant=True)
R = TypeVar("R")
P = ParamSpec("P")

Charge = Callable[[str, int], None]
"""Counts an amount against the limit of a name, and raises once the total is past that limit."""


OTHER = "other"
"""The name of the parameter through which a verb takes a second summary."""


class Step(NamedTuple):
    """One call of a verb."""

    name: str
    arguments: Arguments


@dataclass(frozen=True, eq=False)
class Question(Generic[T]):
    """A call of a verb, kept as data so that a table's `ask` can answer it together with others.

    Its steps start at the table, and each is taken on the result of the one before.
    """

    steps: tuple[Step, ...]

    @staticmethod
    def of(method: Callable[Concatenate[Any, P], R], /, *args: P.args, **kwargs: P.kwargs) -> "Question[R]":
        """The question that a verb of `CopulaSummary` or `TableSummary` answers with these arguments.

        A pair's verb is asked of the table's only pair, unless `about` names one.

        >>> from copulastream import CopulaSummary
        >>> Question.of(CopulaSummary.quantile, "b", 0.9, given="a > 0").about("a", "b")
        pair(first='a', second='b').quantile(column='b', p=0.9, given='a > 0')
        """
        step = _step(method, args, kwargs)
        of_a_pair = verbs_of(PairVerbs).get(step.name) is declaration(method)
        return Question((Step("pair", {}), step) if of_a_pair else (step,))

    def about(self, first: str, second: str) -> "Question[T]":
        """The same question about the pair of these two columns."""
        if self.steps[0].name != "pair":
            raise InvalidInputError(f"{self} is a question about a whole table, so it takes no pair")
        return Question((Step("pair", {"first": first, "second": second}), *self.steps[1:]))

    def then(
        self, method: Callable[Concatenate[Any, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> "Question[R]":
        """A question about the result of this one, such as a vine."""
        return Question((*self.steps, _step(method, args, kwargs)))

    def verbs(self, table: type) -> list[Verb]:
        """The verb of each step, starting from those of the class `table`."""
        known: Mapping[str, Verb] = verbs_of(table)
        found = []
        for step in self.steps:
            if step.name not in known or not step.arguments.keys() <= known[step.name].parameters.keys():
                raise InvalidInputError(f"a table cannot answer {self}")
            found.append(known[step.name])
            known = found[-1].leads_to
        if known and [step.name for step in self.steps] != ["pair"]:
            raise InvalidInputError(f"{self} must go on to one of {', '.join(known)}")
        return found

    @property
    def columns(self) -> list[str]:
        """The columns that a question about a pair names in its arguments."""
        if self.steps[0].name != "pair" or len(self.steps) == 1:
            return []
        name, arguments = self.steps[1]
        return list(dict.fromkeys(verbs_of(PairVerbs)[name].columns(arguments)))

    def __repr__(self) -> str:
        return ".".join(
            f"{name}({', '.join(f'{key}={value!r:.60}' for key, value in arguments.items())})"
            for name, arguments in self.steps
        )


COUNTS: Question[None] = Question((Step("pair", {}),))
"""Asks a pair for nothing but the counts that come with every answer."""


@dataclass(frozen=True)
class Answer(Generic[T]):
    """The answer to one question, for one group and one pair."""

    question: int
    """The place of the question in the list that was asked, from 0."""
    group: Group | None
    pair: tuple[str, str] | None
    """None if the question is about the whole table."""
    n: int
    skipped: int
    """With `n`, the counts of the pair, or else of the table, within the group."""
    result: T | None = None
    no_data: str | None = None
    """If there are no rows to answer from, a sentence that says so. `result` is then None."""
    coverage: Coverage | None = None
    warnings: tuple[str, ...] = ()
    """What the verb would have warned of, had it been called by itself."""

    @property
    def value(self) -> T:
        """What the verb returned. If it had no rows to answer from, this raises its `EmptySummaryError`."""
        if self.no_data is not None:
            raise EmptySummaryError(self.no_data)
        return self.result  # type: ignore[return-value]


class GroupCounts(NamedTuple):
    n: int
    skipped: int
    coverage: Coverage | None


@dataclass(frozen=True)
class Answers(Generic[T]):
    """What `ask` found, all in one state of the table. Iterate over it for each `Answer`."""

    answers: tuple[Answer[T], ...]
    """In the order of the groups, then of the pairs, and then of the questions."""
    groups: Mapping[Group | None, GroupCounts]
    """Each group in order. Without `by` there is one, named None."""
    skipped: int
    """The rows of the whole table that no pair holds."""
    coverage: Coverage | None = None
    """At a server, which rows stand behind all the answers together."""
    other_coverage: Coverage | None = None
    """At a server, which rows stand behind the other side of a comparison."""

    def __iter__(self) -> Iterator[Answer[T]]:
        return iter(self.answers)

    def __len__(self) -> int:
        return len(self.answers)

    def __getitem__(self, index: int) -> Answer[T]:
        return self.answers[index]


class Askable(Protocol):
    """A table with declared verbs that does not change while it is asked."""

    @property
    def spec(self) -> Spec: ...
    @property
    def n(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    def pair(self, first: str | None = None, second: str | None = None) -> PairVerbs: ...
    def groups(self, *by: str) -> Mapping[Group, "Askable"]: ...


def answer(
    table: Askable,
    questions: Sequence[Question[R]],
    *,
    each_pair: bool = False,
    by: Sequence[str] = (),
    charge: Charge = lambda limit, amount: None,
    coverage: Callable[[Any], Coverage | None] = lambda table: None,
    spread: Callable[..., list[Any]] = in_turn,
) -> Answers[R]:
    """Answer the questions, as `TableSummary.ask` describes.

    A server passes `charge`, which is told of work before it is done, and `coverage`, which says what
    the table or one of its groups covers. A local table passes `spread`, to use the machine's cores.
    Cancellation is checked before each answer.
    """
    if len(set(by)) < len(by):
        raise InvalidInputError("a name to group by is given twice")
    verbs = [question.verbs(type(table)) for question in questions]
    parts: Mapping[Any, Askable] = table.groups(*by) if by else {None: table}
    asked = _plan(
        table.spec, questions, each_pair, lambda count: charge("answers", count * max(len(parts), 1))
    )

    # The groups of a table that a question takes as its baseline, by the place of the question.
    baselines = {
        place: counterparts(table.spec, questions[place].steps[0].arguments[OTHER], by)
        for place in asked.get(None, ())
        if by and hasattr(questions[place].steps[0].arguments.get(OTHER), "groups")
    }

    def answers_about(place_in_table: tuple[Group | None, tuple[str, str] | None]) -> list[Answer[R]]:
        group, names = place_in_table
        subject = parts[group] if names is None else parts[group].pair(*names)
        (n, skipped), found = _counts(subject), []
        for place in asked[names]:
            check_cancelled()
            steps = list(zip(verbs[place], questions[place].steps, strict=True))
            try:
                if names is not None:
                    steps = [(verb, _matched(step, names) if each_pair else step) for verb, step in steps[1:]]
                elif place in baselines and group is not None:
                    steps = [(verb, _against(step, baselines[place](group))) for verb, step in steps]
                with cautions.collecting() as warned:
                    result = _follow(subject, steps, charge)
                found.append(Answer(place, group, names, n, skipped, result, warnings=tuple(warned)))
            except EmptySummaryError as error:
                found.append(Answer(place, group, names, n, skipped, no_data=str(error)))
        return found

    # A question about the whole table needs its lock, which this thread holds, and spreads its own work.
    run = in_turn if baselines or (None in asked and not by) else spread
    answers = chain.from_iterable(run(answers_about, list(product(parts, asked)), "answering"))
    groups = {group: GroupCounts(part.n, part.skipped, coverage(part)) for group, part in parts.items()}
    return Answers(tuple(answers), groups, table.skipped, coverage(table) if by else groups[None].coverage)


def as_questions(questions: Iterable[Question[R]]) -> list[Question[R]]:
    listed = list(questions) if isinstance(questions, Iterable) else []
    if not listed or not all(isinstance(each, Question) for each in listed):
        raise InvalidInputError(
            "ask takes a list of questions, such as [Question.of(TableSummary.kendall_tau)]"
        )
    return listed


def as_labels(by: str | Iterable[str] | None) -> tuple[str, ...]:
    return () if not by else (by,) if isinstance(by, str) else tuple(by)


def _step(method: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Step:
    if declaration(method) is None:
        raise InvalidInputError(f"a question takes a verb such as CopulaSummary.quantile, not {method!r}")
    _, *arguments = inspect.signature(method).bind(None, *args, **kwargs).arguments.items()
    return Step(method.__name__, dict(arguments))


def _plan(
    spec: Spec, questions: Sequence[Question[Any]], each_pair: bool, count: Callable[[int], None]
) -> dict[tuple[str, str] | None, list[int]]:
    """The places of the questions about each pair, and under None those about the whole table.

    `count` is told how many answers each question needs in one group. One about the whole table may
    read every pair, and so counts once for each.
    """
    asked: dict[tuple[str, str] | None, list[int]] = {}
    for place, question in enumerate(questions):
        name, arguments = question.steps[0]
        subjects: list[tuple[str, str] | None]
        if name != "pair":
            subjects = [None]
        elif each_pair and not arguments:
            subjects = list(pairs_with(spec, question.columns))
        else:
            subjects = [spec.find_pair(**arguments)[1]]
        count(len(subjects) if name == "pair" else len(spec.pairs))
        for subject in subjects:
            asked.setdefault(subject, []).append(place)
    return asked


def pairs_with(spec: Spec, columns: Sequence[str]) -> list[tuple[str, str]]:
    """The summarized pairs that have all of `columns`, each in the order of the table's columns."""
    wanted = set(map(spec.position, columns))
    fitting = [sorted(pair) for pair in spec.pair_positions if wanted <= set(pair)]
    if not fitting:
        listed = " ".join(map(",".join, spec.pairs[:12])) + (" ..." if len(spec.pairs) > 12 else "")
        raise InvalidInputError(
            f"no pair that was summarized has {' and '.join(columns)}; they are: {listed}"
        )
    return [(spec.columns[first], spec.columns[second]) for first, second in fitting]


def _matched(step: Step, names: tuple[str, str]) -> Step:
    """Where each pair is compared with a whole table, it meets that table's pair of the same columns."""
    other: Any = step.arguments.get(OTHER)
    if not hasattr(other, "spec"):
        return step
    if not {names, names[::-1]} & set(other.spec.pairs):
        raise EmptySummaryError(f"no data: the other table has no pair of {' and '.join(names)}")
    return Step(step.name, {**step.arguments, OTHER: other.pair(*names)})


def _against(step: Step, baseline: Any) -> Step:
    if baseline is None:
        raise EmptySummaryError("no data: the baseline has no rows of this group")
    return Step(step.name, {**step.arguments, OTHER: baseline})


def _counts(subject: Any) -> tuple[int, int]:
    return subject.n, subject.skipped


def _follow(subject: Any, steps: Sequence[tuple[Verb, Step]], charge: Charge) -> Any:
    """The result of taking each step in turn, or None if there is none."""
    if not steps:
        return None
    for verb, (name, arguments) in steps:
        work = verb.work(subject, verb.checked(arguments))
        for limit, amount in work.items():
            charge(limit, amount)
        subject = getattr(subject, name)(**arguments)
    if "answer_bytes" not in work:
        numbers = getattr(subject, "value", subject)
        charge("answer_bytes", 3 * numbers.nbytes if isinstance(numbers, np.ndarray) else 0)
    return subject
