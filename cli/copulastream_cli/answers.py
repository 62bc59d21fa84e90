"""Answers as text and as JSON, with their cautions and what they cover."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from copulastream import CopulaStreamWarning, InvalidInputError
from copulastream_cli import output
from copulastream_cli.options import option
from copulastream_cli.targets import OpenTarget, TargetOptions

if TYPE_CHECKING:
    from copulastream.table.asking import Answer, Answers, Question
    from copulastream.table.protocols import TableLike

Keys = dict[str, Any]
"""What tells one answer from the others that are printed with it, such as its level or its columns."""

Confidence = Annotated[
    float | None, option("Add an interval for the population, such as at 0.95.", metavar="LEVEL")
]
Resample = Annotated[
    str,
    option("What is taken to be independent: rows, windows or auto.", metavar="NAME"),
]

_ASIDES = ("coverage", "cautions")


def fields(answer: Any, **more: Any) -> dict[str, Any]:
    """A result as a JSON object. A plain number is its `value`."""
    if not dataclasses.is_dataclass(answer):
        return {"value": answer} | more
    own = {each.name: getattr(answer, each.name) for each in dataclasses.fields(answer)}
    kept = {name: value for name, value in own.items() if value is not None and name not in _ASIDES}
    return {
        name: fields(each) if dataclasses.is_dataclass(each) else each for name, each in kept.items()
    } | more


def coverage_of(table: Any, answer: Any = None) -> dict[str, Any] | None:
    """What a server says that an answer covers or, for a file, which windows it holds.

    `answer` is a coverage, or has one. Without it, a server is asked what it would cover now.
    """
    from copulastream.estimate import Coverage

    coverage = answer if isinstance(answer, Coverage) else getattr(answer, "coverage", None)
    coverage = coverage or getattr(table, "coverage", None)
    if coverage is not None:
        return dataclasses.asdict(coverage)
    windows = table.spec.windows
    if windows is None or not table.windows:
        return None
    held = table.rows_by_window()
    since, until = (datetime.fromtimestamp(each, windows.zone) for each in (min(held).start, max(held).end))
    return {"rows": table.n, "windows": len(table.windows), "since": since, "until": until}


def tell_coverage(table: "TableLike", answer: Any = None, *, subject: str = "covers") -> dict[str, Any]:
    """Say on standard error what an answer covers, and give the same as the keys of a JSON object."""
    coverage = coverage_of(table, answer)
    if coverage is None:
        return {}
    line = f"{subject} {output.counted(coverage['rows'], 'row')}"
    if "sources" in coverage:
        line += f" from {output.counted(coverage['sources'], 'source')}"
    if coverage["windows"] and (windows := table.spec.windows):
        since, until = (windows.name(int(coverage[each].timestamp())) for each in ("since", "until"))
        line += f" in {output.counted(coverage['windows'], 'window')}, from {since} up to {until}"
    if pending := coverage.get("pending_rows"):
        line += f"; the stream has {output.counted(pending, 'more row')} on the way"
    if coverage.get("quietest_seconds") is not None:
        line += f"; the quietest sender was heard {coverage['quietest_seconds']:,.0f} s ago"
    output.note(line)
    if coverage.get("complete") is False:
        sentence = f"the answer is incomplete: {' '.join(coverage['left_out'])}"
        warnings.warn(sentence, CopulaStreamWarning, stacklevel=1)
    return {"coverage": coverage}


def tell_cautions(answers: Iterable[Any]) -> None:
    for answer in answers:
        for caution in _cautions(answer):
            warnings.warn(caution, CopulaStreamWarning, stacklevel=1)


def ask(view: OpenTarget, questions: Sequence["Question[Any]"]) -> "Answers[Any]":
    """Ask questions together. Those about a pair go to the one that --pair chose or that their columns imply.

    If there are several pairs and nothing chooses between them, each is asked.
    """
    needs = list(dict.fromkeys(column for question in questions for column in question.columns))
    if questions[0].steps[0].name == "pair" and (needs or view.chosen):
        names = view.pair(needs).columns
        questions = [question.about(*names) for question in questions]
    return view.table.ask(questions, each_pair=True)


def ask_and_show(
    target: str, options: TargetOptions, asked: Sequence[tuple[Keys, "Question[Any]"]], *, as_json: bool
) -> None:
    """Ask a target the questions in one call, and print the answers. Pairs without rows are left out."""
    with options.open(target, check_first=False) as view:
        answers = ask(view, [question for _, question in asked])
        found: list[Answer[Any]] = [each for each in answers if each.n] or list(answers)
        rows = [
            (({"columns": each.pair} if each.pair else {}) | asked[each.question][0], each.value)
            for each in found
        ]
        one_pair = len({each.pair for each in found}) == 1
        for sentence in (sentence for each in found for sentence in each.warnings):
            warnings.warn(sentence, CopulaStreamWarning, stacklevel=1)
        covered_by, first = found[0] if one_pair else answers, rows[0][1]
        if not (isinstance(first, list) or len(getattr(first, "shape", ())) == 2):
            show(view.table, rows, as_json=as_json, covered_by=covered_by)
        elif len(rows) == 1:
            show_many(first, found[0].pair or (), tell_coverage(view.table, covered_by), as_json=as_json)
        else:
            raise InvalidInputError("this answer is a table, so it takes one pair; choose it with --pair")


def show_many(result: Any, columns: Sequence[str], covered: Keys, *, as_json: bool) -> None:
    """Print a list of results as the table that it shows itself as, or an array of points as CSV."""
    if isinstance(result, list):
        tell_cautions(part for each in result for part in (each, *vars(each).values()))
        if as_json:
            output.print_json([fields(each, **covered) for each in result])
        else:
            for line in str(result).splitlines():
                output.say(line)
    elif as_json:
        output.print_json([dict(zip(columns, row, strict=True)) for row in result.tolist()])
    else:
        output.print_csv(columns, map(tuple, result))


def show(table: "TableLike", rows: list[tuple[Keys, Any]], *, as_json: bool, covered_by: Any = None) -> None:
    """Print answers, each with the keys that tell it from the others. One alone is printed bare.

    Their coverage is that of `covered_by`, or else that of the first.
    """
    covered = tell_coverage(table, rows[0][1] if covered_by is None else covered_by)
    tell_cautions(answer for _, answer in rows)
    if as_json:
        objects = [fields(answer, **keys, cautions=_cautions(answer), **covered) for keys, answer in rows]
        output.print_json(objects[0] if len(rows) == 1 else objects)
    elif len(rows) == 1:
        output.say(f"{_text(rows[0][1])}{_support(rows[0][1])}")
    else:
        varying = [key for key in rows[0][0] if any(keys[key] != rows[0][0][key] for keys, _ in rows)]
        lines = [
            [*(_label(keys[key]) for key in varying), _text(answer), _support(answer).strip()]
            for keys, answer in rows
        ]
        title = "estimate [bounds]" if hasattr(rows[0][1], "lower") else "answer"
        output.print_table([*varying, title, ""], lines, left=range(len(varying) + 2))


def _text(answer: Any) -> str:
    return f"{answer:.4g} (no certificate)" if isinstance(answer, float) else str(answer)


def _cautions(answer: Any) -> tuple[str, ...]:
    return getattr(answer, "cautions", ())


def _support(answer: Any) -> str:
    support = getattr(answer, "support", None)
    return "" if support is None else f" on {output.counted(support, 'row')}"


def _label(value: object) -> str:
    return ",".join(value) if isinstance(value, tuple) else str(value)
