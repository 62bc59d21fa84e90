"""Questions with one answer or a few: about a pair with certified bounds, about more columns from a vine."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from copulastream import InvalidInputError
from copulastream_cli import answers, output
from copulastream_cli.groups import OptionGroup
from copulastream_cli.options import CsvFlag, JsonFlag, option, split_names
from copulastream_cli.targets import Selection, TargetArgument, View

TAIL_LEVELS = (0.05, 0.01, 0.001)
MOST_SAMPLED = 10_000_000

_VINE = "Vine, for more than two columns"
Point = Annotated[list[float], Argument(metavar="U V ...", help="A level from 0 to 1 for each column.")]
Column = Annotated[str, Argument(metavar="COLUMN", help="The column that the question is about.")]
Given = Annotated[str | None, option("Only among the rows that meet this condition.", metavar="CONDITION")]
Order = Annotated[
    str | None, option("The vine's columns, in its order. Default: the best.", panel=_VINE, metavar="A,B,C")
]


@dataclass(frozen=True)
class Integration(OptionGroup):
    """How a vine's probabilities are integrated."""

    seed: Annotated[int, option("The seed of the Monte Carlo draws.", panel=_VINE, metavar="N")] = 0
    draws: Annotated[int | None, option("More draws give a smaller error.", panel=_VINE, metavar="N")] = None


def cdf(
    target: TargetArgument,
    point: Point,
    selection: Selection,
    integration: Integration,
    order: Order = None,
    as_json: JsonFlag = False,
) -> None:
    """The copula: the share of rows whose ranks are at most U and V."""
    with selection.open(target) as view:
        if vine := _vine_at(view, point, order):
            columns, answer = vine.columns, vine.cdf(point, **vars(integration))
        else:
            pair = view.pair()
            columns, answer = pair.columns, pair.cdf(*point)
        answers.show(view.table, [({"columns": columns}, answer)], as_json=as_json)


def pdf(
    target: TargetArgument, point: Point, selection: Selection, order: Order = None, as_json: JsonFlag = False
) -> None:
    """The copula's density at U and V. It has no certified bounds."""
    with selection.open(target) as view:
        vine = _vine_at(view, point, order)
        _show_plain(view, vine.pdf(point) if vine else view.pair().pdf(*point), as_json)


def conditional_cdf(
    target: TargetArgument,
    column: Column,
    level: Annotated[float, Argument(metavar="P", help="A level from 0 to 1.")],
    at: Annotated[float, option("The rank of the other column.", metavar="LEVEL")],
    selection: Selection,
    as_json: JsonFlag = False,
) -> None:
    """The h-function: the chance that a column's rank is at most P. It has no certified bounds."""
    with selection.open(target) as view:
        _show_plain(view, view.pair().conditional_cdf(column, level, at=at), as_json)


def quantile(
    target: TargetArgument,
    column: Column,
    levels: Annotated[list[float], Argument(metavar="P...", help="Levels from 0 to 1.")],
    selection: Selection,
    given: Given = None,
    as_json: JsonFlag = False,
) -> None:
    """A quantile of a column, in its own units, also under a condition."""
    with selection.open(target) as view:
        pair = view.pair(list(dict.fromkeys([column, *_columns_in(given)])))
        rows = [({"p": p, "columns": pair.columns}, pair.quantile(column, p, given=given)) for p in levels]
        answers.show(view.table, rows, as_json=as_json)


def probability(
    target: TargetArgument,
    condition: Annotated[
        str, Argument(metavar="CONDITION", help="Such as 'dep_delay > 60 and arr_delay > q(0.9)'.")
    ],
    selection: Selection,
    integration: Integration,
    given: Given = None,
    order: Order = None,
    as_json: JsonFlag = False,
) -> None:
    """The share of rows that meet a condition, also among those that meet another."""
    names = _columns_in(condition, given)
    with selection.open(target) as view:
        in_one_pair = any(set(names) <= set(each) for each in view.pairs)
        if order or (view.needs_vine and not in_one_pair and (len(names) > 2 or view.table.spec.keep_rows)):
            vine = _vine(view, order)
            columns, answer = vine.columns, vine.probability(condition, given=given, **vars(integration))
        else:
            pair = view.pair(names)
            columns, answer = pair.columns, pair.probability(condition, given=given)
        answers.show(view.table, [({"columns": columns}, answer)], as_json=as_json)


def tail(
    target: TargetArgument,
    selection: Selection,
    levels: Annotated[
        list[float] | None, Argument(metavar="[P...]", help="Default: 0.05, 0.01 and 0.001.")
    ] = None,
    corner: Annotated[
        str, option("upper, lower, lower-upper (first low, second high) or upper-lower.", metavar="NAME")
    ] = "upper",
    as_json: JsonFlag = False,
) -> None:
    """Tail dependence: how often one column is among its most extreme P when the other is."""
    with selection.open(target) as view:
        pairs = [view.table.pair(*names) for names in view.pairs]
        rows = [
            ({"columns": pair.columns, "corner": corner, "p": p}, pair.tail_dependence(p, corner=corner))
            for pair in [each for each in pairs if len(pairs) == 1 or each.n] or pairs
            for p in levels or TAIL_LEVELS
        ]
        answers.show(view.table, rows, as_json=as_json)


def sample(
    target: TargetArgument,
    selection: Selection,
    n: Annotated[int, Argument(metavar="[N]", help="How many rows.", min=0, max=MOST_SAMPLED)] = 1000,
    seed: Annotated[int, option("The same seed gives the same rows.", metavar="N")] = 0,
    given: Given = None,
    order: Order = None,
    out: Annotated[Path | None, option("Write to this file.", "-o", "--output", metavar="FILE")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Synthetic rows with the same margins and dependence, as CSV."""
    if out:
        output.check_destination(out, inputs=[Path(target)])
    with selection.open(target) as view:
        if not (order or view.needs_vine):
            model = view.pair()
            rows = model.sample(n, seed=seed, given=given)
        elif given is None:
            model = _vine(view, order)
            rows = model.sample(n, seed=seed)
        else:
            raise InvalidInputError("--given works on two columns; choose them with --pair")
        answers.tell_coverage(view.table)
    with output.redirected(out) if out else nullcontext():
        if as_json:
            output.print_json([dict(zip(model.columns, row, strict=True)) for row in rows.tolist()])
        else:
            output.print_csv(model.columns, map(tuple, rows))


def fit(
    target: TargetArgument,
    selection: Selection,
    families: Annotated[
        str | None, option("Some of gaussian, student, clayton, gumbel, frank and joe.", metavar="A,...")
    ] = None,
    order: Order = None,
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
) -> None:
    """Parametric families, best first; for more than two columns, a parametric vine."""
    names = None if families is None else split_names(families)
    with selection.open(target) as view:
        if order or view.needs_vine:
            trees = _vine(view, order).fit(families=names).trees
            rows = [
                {"tree": level, "columns": each.columns, "given": each.given} | answers.fields(each.fit)
                for level, tree in enumerate(trees, 1)
                for each in tree
            ]
        else:
            rows = [answers.fields(each) for each in view.pair().fit(families=names)]
        answers.tell_coverage(view.table)
    if as_json:
        output.print_json(rows)
        return
    cells = [[_fit_cell(key, value, exact=as_csv) for key, value in row.items()] for row in rows]
    if as_csv:
        output.print_csv(list(rows[0]), cells)
    else:
        words = [i for i, value in enumerate(rows[0].values()) if isinstance(value, str | tuple)]
        output.print_table(list(rows[0]), cells, left=words)


def _fit_cell(key: str, value: Any, *, exact: bool) -> object:
    if key == "parameters":
        return (
            value[0]
            if exact and len(value) == 1
            else " ".join(f"{each:{'' if exact else '.4g'}}" for each in value)
        )
    if isinstance(value, tuple):
        return ",".join(value)
    if isinstance(value, float) and not exact:
        return f"{value:.4f}" if key == "tau" else f"{value:,.1f}"
    return value


def _columns_in(*conditions: str | None) -> list[str]:
    from copulastream.queries.conditions import Condition

    clauses = (clause for each in conditions if each is not None for clause in Condition.of(each).clauses)
    return list(dict.fromkeys(clause.column for clause in clauses))


def _vine(view: View, order: str | None) -> Any:
    if view.chosen:
        raise InvalidInputError("--order is for a vine and --pair is for two columns; give one of them")
    return view.table.vine(order=None if order is None else split_names(order))


def _vine_at(view: View, point: list[float], order: str | None) -> Any:
    """The vine that a point of more than two levels belongs to, or None for a point of a pair."""
    if order or (view.needs_vine and len(point) > 2):
        return _vine(view, order)
    if len(point) != 2:
        raise InvalidInputError(f"give one level for each column, as in 0.7 0.7, not {len(point)}")
    return None


def _show_plain(view: View, value: Any, as_json: bool) -> None:
    covered = answers.tell_coverage(view.table)
    if as_json:
        output.print_json({"value": float(value), **covered})
    else:
        output.say(f"{float(value):.4g} (no certificate)")
