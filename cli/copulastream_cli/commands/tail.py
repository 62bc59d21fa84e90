"""`tail`: the verb `tail_dependence`, under a shorter name and with levels that it takes by default."""

from typing import Annotated

from typer import Argument

from copulastream_cli.answers import Confidence, Resample, ask_and_show
from copulastream_cli.options import JsonFlag, option
from copulastream_cli.targets import TargetArgument, TargetOptions

TAIL_LEVELS = (0.05, 0.01, 0.001)


def tail(
    target: TargetArgument,
    options: TargetOptions,
    levels: Annotated[
        list[float] | None, Argument(metavar="[P...]", help="Default: 0.05, 0.01 and 0.001.")
    ] = None,
    corner: Annotated[
        str, option("upper, lower, lower-upper (first low, second high) or upper-lower.", metavar="NAME")
    ] = "upper",
    confidence: Confidence = None,
    resample: Resample = "auto",
    as_json: JsonFlag = False,
) -> None:
    """Tail dependence: how often one column is among its most extreme P when the other is."""
    from copulastream import CopulaSummary
    from copulastream.table.asking import Question

    asked = [
        (
            {"corner": corner, "p": p},
            Question.of(
                CopulaSummary.tail_dependence, p, corner=corner, confidence=confidence, resample=resample
            ),
        )
        for p in levels or TAIL_LEVELS
    ]
    ask_and_show(target, options, asked, as_json=as_json)
