"""`compare`: how far apart two copulas are, and an exit status for a drift alarm."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Exit

from copulastream import EmptySummaryError, InvalidInputError
from copulastream_cli import answers, output
from copulastream_cli.options import JsonFlag, option
from copulastream_cli.targets import Selection, TargetArgument, View, narrowed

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
    selection: Selection,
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
        Judged, option("What is held against the threshold. The lower bound gives no false alarm.")
    ] = Judged.LOWER,
    as_json: JsonFlag = False,
) -> None:
    """The largest difference between two copulas, A and B, and where it lies."""
    sides = {"A": (a_where, a_since, a_until), "B": (b_where, b_since, b_until)}
    if other is None and sides["A"] == sides["B"]:
        raise InvalidInputError(
            "name a second target, or two parts of one, as in: --a-where origin=EWR --b-where origin=JFK"
        )
    if threshold is not None and not 0 <= threshold <= 1:
        raise InvalidInputError(f"--threshold must be from 0 to 1, not {threshold}")
    with selection.open(target) as first, selection.open(other or target) as second:
        a, b = (_side(view, name, sides[name]) for view, name in ((first, "A"), (second, "B")))
        covered = {
            f"coverage_{name.lower()}": coverage
            for name, view in (("A", a), ("B", b))
            for coverage in answers.tell_coverage(view.table, subject=f"{name} covers").values()
        }
        results = [(ours.columns, ours.compare(theirs)) for ours, theirs in _matched(a, b)]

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
    if threshold is not None and any(each.lower <= threshold < each.upper for _, each in results):
        output.warn("the threshold lies within the bounds; a smaller --epsilon when summarizing narrows them")
    if any(exceeded):
        output.note(f"the difference is above the threshold of {threshold:g}")
        raise Exit(DRIFTED)


def _side(view: View, name: str, narrowing: tuple[Any, Any, Any]) -> View:
    view = replace(view, table=narrowed(view.table, *narrowing))
    if not view.table.n:
        raise EmptySummaryError(f"there is no data on side {name}")
    return view


def _matched(a: View, b: View) -> list[tuple[Any, Any]]:
    """Pairs of the same columns. Two lone pairs are compared whatever their names."""
    theirs = set(map(frozenset, b.pairs))
    shared = [names for names in a.pairs if frozenset(names) in theirs]
    if not shared and len(a.pairs) == len(b.pairs) == 1:
        return [(a.pair(), b.pair())]
    if not shared:
        raise InvalidInputError("A and B have no pair of columns in common")
    return [(a.table.pair(*names), b.table.pair(*names)) for names in shared]
