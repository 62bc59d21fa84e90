"""Questions that go to a pair, with certified bounds, or to a vine if they are about more columns."""

from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from copulastream import InvalidInputError
from copulastream_cli import answers, output
from copulastream_cli.groups import OptionGroup
from copulastream_cli.options import CsvFlag, JsonFlag, option, split_names
from copulastream_cli.targets import OpenTarget, TargetArgument, TargetOptions

if TYPE_CHECKING:
    from copulastream.table.protocols import VineLike

MOST_SAMPLED = 10_000_000

_FAMILIES = (
    "By default gaussian, student, clayton, gumbel, frank and joe. There are also bb1, bb6, bb7, bb8, tawn"
    " and indep; 'all' tries all twelve."
)
_VINE = "Vine, for more than two columns"
Point = Annotated[list[float], Argument(metavar="U V ...", help="A level from 0 to 1 for each column.")]
Given = Annotated[str | None, option("Only among the rows that meet this condition.", metavar="CONDITION")]


@dataclass(frozen=True)
class VineOptions(OptionGroup):
    """Which vine to build. Either option also asks for a vine where a pair could answer."""

    order: Annotated[
        str | None,
        option("The vine's columns, in its order. Default: the best.", panel=_VINE, metavar="A,B,C"),
    ] = None
    structure: Annotated[
        str | None, option("d-vine (the default) or regular.", panel=_VINE, metavar="NAME")
    ] = None

    def __bool__(self) -> bool:
        return bool(self.order or self.structure)

    def vine(self, view: OpenTarget) -> "VineLike":
        if view.chosen:
            flag = "--order" if self.order else "--structure" if self.structure else "this"
            raise InvalidInputError(f"{flag} is for a vine and --pair is for two columns; give one of them")
        order = None if self.order is None else split_names(self.order)
        return view.table.vine(order, structure=self.structure or "d-vine")


@dataclass(frozen=True)
class Integration(OptionGroup):
    """How a vine's probabilities are integrated."""

    seed: Annotated[int, option("The seed of the Monte Carlo draws.", panel=_VINE, metavar="N")] = 0
    draws: Annotated[int | None, option("More draws give a smaller error.", panel=_VINE, metavar="N")] = None


def cdf(
    target: TargetArgument,
    point: Point,
    options: TargetOptions,
    shape: VineOptions,
    integration: Integration,
    confidence: answers.Confidence = None,
    resample: answers.Resample = "auto",
    as_json: JsonFlag = False,
) -> None:
    """The copula: the share of rows whose ranks are at most U and V."""
    with options.open(target) as view:
        answer: tuple[answers.Keys, object]
        if vine := _vine_at(view, point, shape):
            _refuse_confidence(confidence)
            answer = (
                {"columns": vine.columns},
                vine.cdf(point, seed=integration.seed, draws=integration.draws),
            )
        else:
            pair = view.pair()
            answer = (
                {"columns": pair.columns},
                pair.cdf(point[0], point[1], confidence=confidence, resample=resample),
            )
        answers.show(view.table, [answer], as_json=as_json)


def pdf(
    target: TargetArgument,
    point: Point,
    options: TargetOptions,
    shape: VineOptions,
    as_json: JsonFlag = False,
) -> None:
    """The copula's density at U and V. It has no certified bounds."""
    with options.open(target) as view:
        vine = _vine_at(view, point, shape)
        density = vine.pdf(point) if vine else view.pair().pdf(point[0], point[1])
        answers.show(view.table, [({}, float(density))], as_json=as_json)


def probability(
    target: TargetArgument,
    condition: Annotated[
        str, Argument(metavar="CONDITION", help="Such as 'dep_delay > 60 and arr_delay > q(0.9)'.")
    ],
    options: TargetOptions,
    shape: VineOptions,
    integration: Integration,
    given: Given = None,
    confidence: answers.Confidence = None,
    resample: answers.Resample = "auto",
    as_json: JsonFlag = False,
) -> None:
    """The share of rows that meet a condition, also among those that meet another."""
    names = _columns_in(condition, given)
    with options.open(target) as view:
        answer: tuple[answers.Keys, object]
        if shape or _is_past_the_pairs(view, names):
            _refuse_confidence(confidence)
            vine, seed, draws = shape.vine(view), integration.seed, integration.draws
            answer = (
                {"columns": vine.columns},
                vine.probability(condition, given=given, seed=seed, draws=draws),
            )
        else:
            pair = view.pair(names)
            answer = (
                {"columns": pair.columns},
                pair.probability(condition, given=given, confidence=confidence, resample=resample),
            )
        answers.show(view.table, [answer], as_json=as_json)


def quantile(
    target: TargetArgument,
    column: Annotated[str, Argument(metavar="COLUMN", help="The column that the question is about.")],
    p: Annotated[list[float], Argument(metavar="P...", help="Levels from 0 to 1.")],
    options: TargetOptions,
    shape: VineOptions,
    integration: Integration,
    given: Given = None,
    confidence: answers.Confidence = None,
    resample: answers.Resample = "auto",
    as_json: JsonFlag = False,
) -> None:
    """A quantile of a column, in its own units, also under a condition."""
    import numpy as np

    from copulastream import CopulaSummary
    from copulastream.table.asking import Question

    names = list(dict.fromkeys([column, *_columns_in(given)]))
    with options.open(target, check_first=False) as view:
        if shape or _is_past_the_pairs(view, names):
            _refuse_confidence(confidence)
            vine = shape.vine(view)
            found = vine.quantile(column, p, given=given, seed=integration.seed, draws=integration.draws)
            rows = [
                ({"columns": vine.columns, "p": level}, replace(found, value=value, error=error))
                for level, value, error in zip(
                    p, np.ravel(found.value).tolist(), np.ravel(found.error).tolist(), strict=True
                )
            ]
            answers.show(view.table, rows, as_json=as_json)
        else:
            questions = [
                Question.of(
                    CopulaSummary.quantile,
                    column,
                    each,
                    given=given,
                    confidence=confidence,
                    resample=resample,
                )
                for each in p
            ]
            asked = answers.ask(view, questions)
            lines = [({"columns": each.pair, "p": p[each.question]}, each.value) for each in asked]
            answers.show(view.table, lines, as_json=as_json, covered_by=asked[0])


def sample(
    target: TargetArgument,
    options: TargetOptions,
    shape: VineOptions,
    n: Annotated[int, Argument(metavar="[N]", help="How many rows.", min=0, max=MOST_SAMPLED)] = 1000,
    seed: Annotated[int, option("The same seed gives the same rows.", metavar="N")] = 0,
    given: Given = None,
    families: Annotated[
        str | None, option("Draw from the best fit among these, or 'all'.", metavar="A,...")
    ] = None,
    out: Annotated[Path | None, option("Write to this file.", "-o", "--output", metavar="FILE")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Synthetic rows with the same margins and dependence, as CSV."""
    if out:
        output.check_destination(out, inputs=[Path(target)])
    with options.open(target) as view:
        if families is not None:
            if shape or given is not None:
                raise InvalidInputError("--families draws from a fit to one pair, and under no condition")
            pair = view.pair()
            best = pair.fit(families=split_names(families))[0]
            output.note(f"drawn from the fitted copula: {best.name}")
            answers.tell_cautions([best])
            columns, rows = list(pair.columns), best.sample(n, seed=seed)
        else:
            model = shape.vine(view) if shape or view.needs_vine else view.pair()
            columns, rows = list(model.columns), model.sample(n, seed=seed, given=given)
        answers.tell_coverage(view.table)
    with output.redirected(out) if out else nullcontext():
        if as_json:
            output.print_json([dict(zip(columns, row, strict=True)) for row in rows.tolist()])
        else:
            output.print_csv(columns, map(tuple, rows))


def fit(
    target: TargetArgument,
    options: TargetOptions,
    shape: VineOptions,
    families: Annotated[str | None, option(_FAMILIES, metavar="A,...")] = None,
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
) -> None:
    """Parametric families, best first; for more than two columns, a parametric vine."""
    from copulastream.queries.fits import FIELDS

    names = None if families is None else split_names(families)
    with options.open(target) as view:
        if shape or view.needs_vine:
            pairs = [each for tree in shape.vine(view).fit(families=names).trees for each in tree]
            fits = [each.fit for each in pairs]
            places = [
                {"tree": len(each.given) + 1, "columns": each.columns, "given": each.given} for each in pairs
            ]
            answers.tell_cautions(fits)
        else:
            fits = view.pair().fit(families=names)
            places = [{} for _ in fits]
            answers.tell_cautions([fits])
        answers.tell_coverage(view.table)
    rows = [
        place | {name: getattr(each, name) for name in FIELDS}
        for place, each in zip(places, fits, strict=True)
    ]
    for row, each in zip(rows, fits, strict=True):
        if (gap := each.distance) is not None:
            exact = {"distance": gap.value, "distance_lower": gap.lower, "distance_upper": gap.upper}
            row |= exact if as_csv else {"distance": answers.fields(gap) if as_json else str(gap)}
    if as_json:
        output.print_json([row | {"cautions": each.cautions} for row, each in zip(rows, fits, strict=True)])
        return
    cells = [[_fit_cell(key, value, exact=as_csv) for key, value in row.items()] for row in rows]
    if as_csv:
        output.print_csv(list(rows[0]), cells)
    else:
        words = [i for i, value in enumerate(rows[0].values()) if isinstance(value, str | tuple)]
        output.print_table(list(rows[0]), cells, left=words)


def vine(
    target: TargetArgument, options: TargetOptions, shape: VineOptions, as_json: JsonFlag = False
) -> None:
    """Build a vine, and compare each pair of columns in its samples with the rows, the worst first."""
    with options.open(target) as view:
        described = shape.vine(view).describe()
        covered = answers.tell_coverage(view.table)
    if as_json:
        output.print_json(asdict(described) | covered)
        return
    print(described, flush=True)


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


def _is_past_the_pairs(view: OpenTarget, names: list[str]) -> bool:
    """Whether a question about these columns needs a vine. For two, one is built only if rows are kept."""
    in_one_pair = any(set(names) <= set(each) for each in view.pairs)
    known = set(names) <= set(view.table.columns)
    return view.needs_vine and known and not in_one_pair and bool(len(names) > 2 or view.table.spec.keep_rows)


def _vine_at(view: OpenTarget, point: list[float], shape: VineOptions) -> "VineLike | None":
    """The vine that a point of more than two levels belongs to, or None for a point of a pair."""
    if shape or (view.needs_vine and len(point) > 2):
        return shape.vine(view)
    if len(point) != 2:
        raise InvalidInputError(f"give one level for each column, as in 0.7 0.7, not {len(point)}")
    return None


def _refuse_confidence(confidence: float | None) -> None:
    if confidence is not None:
        raise InvalidInputError("--confidence is for questions about a pair, and this one goes to a vine")
