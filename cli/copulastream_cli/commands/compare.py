"""`compare`: how far apart two copulas are, and an exit status for when that is above a threshold."""

from contextlib import ExitStack
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit

from copulastream import EmptySummaryError, InvalidInputError
from copulastream_cli import answers, output
from copulastream_cli.options import JsonFlag, option
from copulastream_cli.targets import OpenTarget, TargetArgument, TargetOptions, narrowed

if TYPE_CHECKING:
    from copulastream.queries.results import Comparison
    from copulastream.table.asking import Answers

DRIFTED = 3
"""The exit status past the threshold. It differs from that of an error."""

_SIDES = "One side only"
_Where = Annotated[list[str] | None, option("As --where.", panel=_SIDES, metavar="LABEL=A,...")]
_Since = Annotated[str | None, option("As --since.", panel=_SIDES, metavar="TIME")]
_Until = Annotated[str | None, option("As --until.", panel=_SIDES, metavar="TIME")]


class Judged(StrEnum):
    LOWER = "lower"
    VALUE = "value"
    UPPER = "upper"


def compare(
    target: TargetArgument,
    options: TargetOptions,
    other: Annotated[str | None, Argument(metavar="[TARGET]", help="Default: the first again.")] = None,
    a_where: _Where = None,
    a_since: _Since = None,
    a_until: _Until = None,
    b_where: _Where = None,
    b_since: _Since = None,
    b_until: _Until = None,
    threshold: Annotated[
        float | None, option(f"Exit with status {DRIFTED} if the difference is above this.", metavar="SIZE")
    ] = None,
    judge: Annotated[
        Judged,
        option(
            "What is held against the threshold. No choice allows for chance: two samples of one population"
            " differ by about 1/√rows. For an alarm that does, use the drift command."
        ),
    ] = Judged.LOWER,
    resample: answers.Resample = "auto",
    as_json: JsonFlag = False,
) -> None:
    """The largest difference between two copulas, A and B, where it lies, and a p-value."""
    from copulastream.queries.results import p_value_text

    sides = {"A": (a_where, a_since, a_until), "B": (b_where, b_since, b_until)}
    if other is None and sides["A"] == sides["B"]:
        raise InvalidInputError(
            "name a second target, or two parts of one, as in: --a-where origin=EWR --b-where origin=JFK"
        )
    if threshold is not None and not 0 <= threshold <= 1:
        raise InvalidInputError(f"--threshold must be from 0 to 1, not {threshold}")
    with ExitStack() as stack:
        first = stack.enter_context(options.open(target, check_first=False))
        # One connection serves two parts of one stream, so that the server reads both in one state.
        second = (
            first
            if other is None or other == target
            else stack.enter_context(options.open(other, check_first=False))
        )
        a, b = (
            replace(view, table=narrowed(view.table, *sides[name]))
            for view, name in ((first, "A"), (second, "B"))
        )
        found, results = _compared(a, b, resample)
        ours = found[0].coverage if len(found) == 1 else found.coverage
        covered = {
            f"coverage_{name.lower()}": each
            for name, view, coverage in (("A", a, ours), ("B", b, found.other_coverage))
            for each in answers.tell_coverage(view.table, coverage, subject=f"{name} covers").values()
        }

    answers.tell_cautions(result for _, result in results)
    exceeded = [threshold is not None and getattr(result, judge) > threshold for _, result in results]
    if as_json:
        objects = [
            answers.fields(result, columns=columns, **covered)
            | ({} if threshold is None else {"threshold": threshold, "exceeded": past})
            for (columns, result), past in zip(results, exceeded, strict=True)
        ]
        output.print_json(objects[0] if len(objects) == 1 else objects)
    else:
        for columns, result in results:
            place = ", ".join(
                f"{name} {rank:.3g}" for name, rank in zip(columns, (result.u, result.v), strict=True)
            )
            larger = "" if not result.difference else f", where {'AB'[result.difference < 0]} is the larger"
            output.say(f"{result} at the ranks {place}{larger}")
            if result.p_value is not None:
                output.say(f"p-value {p_value_text(result.p_value, result.resampled)}")
    if threshold is not None and any(each.lower <= threshold < each.upper for _, each in results):
        output.warn("the threshold lies within the bounds; a smaller --epsilon when summarizing narrows them")
    if any(exceeded):
        output.note(f"the difference is above the threshold of {threshold:g}")
        raise Exit(DRIFTED)


def _compared(
    a: OpenTarget, b: OpenTarget, resample: str
) -> tuple["Answers[Comparison]", list[tuple[tuple[str, ...], "Comparison"]]]:
    """Compare the pairs of the same columns. Two lone pairs are compared whatever their names."""
    from copulastream import CopulaSummary
    from copulastream.table.asking import Question

    theirs = set(map(frozenset, b.pairs))
    shared = {names for names in a.pairs if frozenset(names) in theirs}
    if len(a.pairs) == len(b.pairs) == 1:
        other = b.table.pair(*(a.pairs if shared else b.pairs)[0])
        found = a.table.ask([Question.of(CopulaSummary.compare, other, resample=resample).about(*a.pairs[0])])
        shared = set(a.pairs)
    elif shared:
        found = a.table.ask([Question.of(CopulaSummary.compare, b.table, resample=resample)], each_pair=True)
    else:
        raise InvalidInputError("A and B have no pair of columns in common")
    try:
        return found, [(each.pair, each.value) for each in found if each.pair in shared]
    except EmptySummaryError:
        for name, view in (("A", a), ("B", b)):
            if not view.table.n:
                raise EmptySummaryError(f"there is no data on side {name}") from None
        raise
