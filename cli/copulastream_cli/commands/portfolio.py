"""`weighted-sum` and `score`: questions about many columns of a row together."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from copulastream import InvalidInputError
from copulastream_cli import answers, output
from copulastream_cli.options import JsonFlag, option, split_names
from copulastream_cli.reading import Files, blocks_with_progress, tell_account
from copulastream_cli.targets import TargetArgument, TargetOptions, local

if TYPE_CHECKING:
    pass


def weighted_sum(
    target: TargetArgument,
    weights: Annotated[
        str, Argument(metavar="WEIGHTS", help="Such as a=0.6,b=0.4; or 'equal' for the mean of the columns.")
    ],
    options: TargetOptions,
    levels: Annotated[
        list[float] | None, Argument(metavar="[P...]", help="The sizes of tails. Default: 0.05 and 0.01.")
    ] = None,
    tail: Annotated[
        str, option("lower, or upper for the quantile 1 - P and the mean above it.", metavar="NAME")
    ] = "lower",
    as_json: JsonFlag = False,
) -> None:
    """The mean, quantiles and expected shortfall of a weighted sum, such as a portfolio."""
    from copulastream import CopulaSummary, TableSummary
    from copulastream.queries.sums import WeightedSum
    from copulastream.table.asking import Question

    with options.open(target) as view:
        factors = _weights(weights, view.chosen or view.table.columns)
        total = (
            Question.of(CopulaSummary.weighted_sum, factors).about(*view.chosen)
            if view.chosen
            else Question.of(TableSummary.weighted_sum, factors)
        )
        asked: list[tuple[str, float | None, Question[Any]]] = [("mean", None, total.then(WeightedSum.mean))]
        for p in levels or (0.05, 0.01):
            edge = round(1 - p, 15) if tail == "upper" else p
            asked.append(("expected_shortfall", p, total.then(WeightedSum.expected_shortfall, p, tail=tail)))
            asked.insert(-1, ("quantile", edge, total.then(WeightedSum.quantile, edge)))
        found = view.table.ask([question for _, _, question in asked])
        rows = [
            ({"measure": name, "p": p if as_json or p is not None else "", "tail": tail}, answer.value)
            for (name, p, _), answer in zip(asked, found, strict=True)
        ]
        answers.show(view.table, rows, as_json=as_json, covered_by=found)


def score(
    target: TargetArgument,
    files: Files,
    options: TargetOptions,
    below: Annotated[float | None, option("Only the rows that score below this.", metavar="SHARE")] = None,
    out: Annotated[Path | None, option("Write to this file.", "-o", "--output", metavar="FILE")] = None,
    as_json: JsonFlag = False,
) -> None:
    """For each row of some files, about the share of the summary's rows that were at least as unusual."""
    import numpy as np

    from copulastream import TableSummary
    from copulastream.cells.spec import Spec
    from copulastream.vine.arguments import as_rows

    if files.weights:
        raise InvalidInputError("--weights has no bearing on a score, which is about one row")
    with options.open(target) as view:
        covered = answers.tell_coverage(view.table)
        # The summary comes to the rows, which may be many, and so all are scored against one state of it.
        table = TableSummary.from_pair(local(view.pair())) if view.chosen else local(view.table)
    reader = files.reader(Spec.of(table.columns))
    if out:
        output.check_destination(
            out,
            inputs=[Path(target), *(Path(str(each.place or "-")) for each in reader.inputs if not each.scan)],
        )

    def scored() -> Iterator[list[Any]]:
        done = 0
        with blocks_with_progress(reader) as blocks:
            for block in blocks:
                values = as_rows(block, table.columns)
                scores = table.score(values)
                for i in range(len(scores)) if below is None else np.flatnonzero(scores < below).tolist():
                    yield [done + i + 1, float(scores[i]), *values[i].tolist()]
                done += len(scores)

    table.score(np.empty((0, len(table.columns))))  # A summary that cannot score says so before any output.
    with output.redirected(out) if out else nullcontext():
        if as_json:
            rows = [
                {"row": row, "score": share, "values": dict(zip(table.columns, values, strict=True))}
                for row, share, *values in scored()
            ]
            output.print_json({"rows": rows, **covered})
        else:
            output.print_csv(["row", "score", *table.columns], scored())
    tell_account(reader.account)


def _weights(text: str, columns: Sequence[str]) -> dict[str, float]:
    if text == "equal":
        return dict.fromkeys(columns, 1 / len(columns))
    weights: dict[str, float] = {}
    for item in split_names(text):
        name, _, number = (part.strip() for part in item.rpartition("="))
        if name in weights:
            raise InvalidInputError(f"the column {name!r} has two weights")
        try:
            weights[name] = float(number if name else "")
        except ValueError:
            raise InvalidInputError(f"a weight is COLUMN=NUMBER, as in a=0.6,b=0.4, not {item!r}") from None
    return weights
