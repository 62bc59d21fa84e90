"""`describe`: a pair at a glance, the matrices of many columns, or a table of groups."""

from math import ceil, comb, floor, isnan
from typing import TYPE_CHECKING, Annotated, Any

from copulastream_cli import answers, output
from copulastream_cli.options import CsvFlag, JsonFlag, option, split_names
from copulastream_cli.targets import TargetArgument, TargetOptions

if TYPE_CHECKING:
    from copulastream.estimate import Estimate
    from copulastream.queries.results import Description
    from copulastream.table.describing import GroupDescription

_MOST_NAMED = 5


def describe(
    target: TargetArgument,
    options: TargetOptions,
    by: Annotated[
        list[str] | None, option("A row for each value of a label, or each 'window'.", metavar="LABEL,...")
    ] = None,
    confidence: answers.Confidence = None,
    resample: answers.Resample = "auto",
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
) -> None:
    """Rows, margins, Kendall's tau, Spearman's rho and tail dependence."""
    from copulastream import CopulaSummary
    from copulastream.table.asking import Question
    from copulastream.table.describing import by_group, no_rows

    labels = tuple(name for each in by or () for name in split_names(each))
    with options.open(target, check_first=False) as view:
        question = Question.of(CopulaSummary.describe, confidence=confidence, resample=resample)
        found = view.table.ask(
            [question.about(*view.chosen) if view.chosen else question], each_pair=True, by=labels
        )
        described = by_group(found)
        # A group of nothing but skipped rows has nothing to describe.
        groups = [each for each in described if each.pairs]
        if not groups:
            raise no_rows(found.skipped)
        _warn_of_empty_pairs(described)
        one_pair = not labels and len(found) == 1
        covered = answers.tell_coverage(view.table, found[0] if one_pair else found)
        columns, several = view.table.columns, len(view.pairs) > 1

    if (tau := groups[0].pairs[0].kendall_tau).interval and not (as_json or as_csv):
        output.note(
            f"[...] are certified bounds, and (...) are {tau.confidence_text} intervals by {tau.resampled}"
        )
    if as_json:
        objects = [_group_json(group, columns if several else None) for group in groups]
        named = [{"group": group.group} | each | covered for group, each in zip(groups, objects, strict=True)]
        output.print_json(named if labels else objects[0] | covered)
    elif as_csv:
        _print_csv(labels, groups)
    elif labels:
        _print_groups(labels, groups, several)
    elif several:
        _print_matrices(groups[0], columns)
        if len(view.pairs) < comb(len(columns), 2):
            output.note("- marks a pair that was not summarized; --pairs all would fill the matrices")
    else:
        _print_pair(groups[0].pairs[0])


def _measures(pair: "Description") -> dict[str, "Estimate[float]"]:
    from copulastream.table.describing import measures

    return measures(pair)


def _titles() -> tuple[str, ...]:
    from copulastream.table.describing import TITLES

    return TITLES


def _matrix(group: "GroupDescription", columns: tuple[str, ...], measure: str) -> list[list[Any]]:
    """Each two columns' estimate, or None if they are no pair with rows."""
    found = {frozenset(pair.columns): _measures(pair)[measure] for pair in group.pairs}
    return [[found.get(frozenset((a, b))) for b in columns] for a in columns]


def _group_json(group: "GroupDescription", columns: tuple[str, ...] | None) -> dict[str, Any]:
    if columns is None:
        return _pair_json(group.pairs[0])
    matrices = {}
    for measure in _measures(group.pairs[0]):
        matrix = _matrix(group, columns, measure)
        matrices[measure] = {
            key: [
                [1.0 if i == j else getattr(each, key, None) for j, each in enumerate(row)]
                for i, row in enumerate(matrix)
            ]
            for key in ("value", "lower", "upper")
        }
    pairs = [_pair_json(each) for each in group.pairs]
    return {"columns": columns, "n": group.n, "skipped": group.skipped, **matrices, "pairs": pairs}


def _pair_json(pair: "Description") -> dict[str, Any]:
    return {
        "columns": pair.columns,
        "n": pair.n,
        "skipped": pair.skipped,
        "kendall_tau": answers.fields(pair.kendall_tau),
        "spearman_rho": answers.fields(pair.spearman_rho),
        "margins": [
            answers.fields(each.quantiles, column=each.column, p=each.levels) for each in pair.margins
        ],
        "tails": [
            answers.fields(
                each.dependence, corner=each.corner, p=each.level, cautions=each.dependence.cautions
            )
            for each in pair.tails
        ],
    }


def _warn_of_empty_pairs(groups: list["GroupDescription"]) -> None:
    from copulastream.table.describing import group_values

    places = []
    for group in groups:
        labels = ", ".join(value or "(none)" for value in group_values(group.group))
        places += [" and ".join(pair) + (f" in {labels}" if labels else "") for pair in group.empty_pairs]
    if places:
        more = f"; and {len(places) - _MOST_NAMED:,} more" if len(places) > _MOST_NAMED else ""
        output.warn(f"left out, since no row has both values: {'; '.join(places[:_MOST_NAMED])}{more}")


def _print_csv(labels: tuple[str, ...], groups: list["GroupDescription"]) -> None:
    from copulastream.table.describing import group_values, numbers

    rows = (
        [*group_values(group.group), *pair.columns, pair.n, pair.skipped, *numbers(pair).values()]
        for group in groups
        for pair in group.pairs
    )
    output.print_csv([*labels, "first", "second", "n", "skipped", *numbers(groups[0].pairs[0])], rows)


def _brief(estimate: "Estimate[float]") -> str:
    """Three decimals, with the bounds rounded outward."""
    if isnan(estimate.value + estimate.lower + estimate.upper):
        return "undefined"
    lower, upper = floor(round(estimate.lower * 1000, 6)), ceil(round(estimate.upper * 1000, 6))
    interval = " ({:.3f}, {:.3f})".format(*estimate.interval) if estimate.interval else ""
    return f"{estimate.value:.3f} [{lower / 1000:.3f}, {upper / 1000:.3f}]{interval}"


def _print_groups(labels: tuple[str, ...], groups: list["GroupDescription"], several: bool) -> None:
    from copulastream.table.describing import group_values

    rows = [
        [
            *(value or "(none)" for value in group_values(group.group)),
            *([",".join(pair.columns)] if several else []),
            f"{pair.n:,}",
            *map(_brief, _measures(pair).values()),
        ]
        for group in groups
        for pair in group.pairs
    ]
    header = [*labels, *(["pair"] if several else []), "rows", *_titles()]
    output.print_table(header, rows, left=range(len(labels) + several))
    _warn_of_thin_tails(groups)


def _print_matrices(group: "GroupDescription", columns: tuple[str, ...]) -> None:
    output.say(f"{output.counted(group.n, 'row')}, {group.skipped:,} skipped")
    for measure, title in zip(_measures(group.pairs[0]), _titles(), strict=True):
        matrix = _matrix(group, columns, measure)
        rows = [
            [name, *("" if j >= i else _brief(each) if each else "-" for j, each in enumerate(row[:-1]))]
            for i, (name, row) in enumerate(zip(columns, matrix, strict=True))
        ]
        output.say()
        output.print_table([title, *columns[:-1]], rows[1:])
    _warn_of_thin_tails([group])


def _warn_of_thin_tails(groups: list["GroupDescription"]) -> None:
    doubts = [
        each.cautions
        for g in groups
        for pair in g.pairs
        for each in _measures(pair).values()
        if each.cautions
    ]
    if doubts:
        output.warn(
            f"{len(doubts):,} of these answers may be too thin or wide to lean on; the first: {doubts[0][0]}"
        )


def _print_pair(pair: "Description") -> None:
    output.say(f"{' and '.join(pair.columns)}: {output.counted(pair.n, 'row')}, {pair.skipped:,} skipped")
    output.say()
    levels = [{0.0: "min", 1.0: "max"}.get(level, f"{level:.0%}") for level in pair.margins[0].levels]
    margins = [[each.column, *(f"{value:.6g}" for value in each.quantiles.value)] for each in pair.margins]
    output.print_table(["quantiles", *levels], margins)
    output.say()
    output.say(f"Kendall's tau   {pair.kendall_tau}")
    output.say(f"Spearman's rho  {pair.spearman_rho}")
    output.say()
    corners: dict[str, list[str]] = {}
    for each in pair.tails:
        corners.setdefault(each.corner, []).append(
            _brief(each.dependence) + ("*" if each.dependence.cautions else " ")
        )
    tail_levels = dict.fromkeys(f"at {each.level:g} " for each in pair.tails)
    output.print_table(["tail dependence", *tail_levels], [[name, *row] for name, row in corners.items()])
    if doubts := [caution for each in pair.tails for caution in each.dependence.cautions]:
        output.warn(f"* marks a tail too thin or wide to lean on; the first: {doubts[0]}")
