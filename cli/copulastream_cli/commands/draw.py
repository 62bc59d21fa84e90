"""`plot` and `report`: pictures, which are drawn here even when the summary is a server's."""

import io
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from copulastream import InvalidInputError
from copulastream_cli import answers, output
from copulastream_cli.options import option, split_names
from copulastream_cli.targets import TargetArgument, TargetOptions, local

_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


class Kind(StrEnum):
    DENSITY = "density"
    TAILS = "tails"
    QUANTILES = "quantiles"
    MATRICES = "matrices"


class Scores(StrEnum):
    NORMAL = "normal"
    UNIFORM = "uniform"


def plot(
    target: TargetArgument,
    out: Annotated[Path, option("The picture: .png, .svg or .pdf.", "-o", "--output", metavar="FILE")],
    options: TargetOptions,
    kind: Annotated[Kind | None, option("Default: density or, for many columns, matrices.")] = None,
    scores: Annotated[Scores, option("The scale of a density's axes.")] = Scores.NORMAL,
    column: Annotated[
        str | None, option("Whose conditional quantiles to draw. Default: the second's.", metavar="COL")
    ] = None,
    by: Annotated[
        str | None, option("Draw tau, rho and tails for each value of a label, or 'window'.", metavar="LABEL")
    ] = None,
) -> None:
    """Draw the density, the tail dependence, conditional quantiles, or a comparison of groups."""
    from copulastream import plots

    if out.suffix.lower() not in _IMAGE_SUFFIXES:
        raise InvalidInputError(f"the picture's name must end in {', '.join(_IMAGE_SUFFIXES)}, unlike {out}")
    if by and kind:
        raise InvalidInputError("--by draws a picture of its own, so --kind cannot go with it")
    output.check_destination(out, inputs=[Path(target)])
    with options.open(target) as view:
        answers.tell_coverage(view.table)
        kind = kind or (Kind.QUANTILES if column else Kind.MATRICES if view.needs_vine else Kind.DENSITY)
        if by:
            figure = plots.groups(local(view.table), split_names(by), pair=view.pair().columns)
        elif kind is Kind.MATRICES:
            figure = plots.matrices(local(view.table))
        elif kind is Kind.TAILS:
            figure = plots.tails(local(view.pair()))
        elif kind is Kind.QUANTILES:
            figure = plots.quantiles(local(view.pair()), column=column)
        else:
            figure = plots.density(local(view.pair()), scores=scores.value)
    image = io.BytesIO()
    figure.savefig(image, format=out.suffix[1:].lower())
    with output.written(out, image.getvalue()):
        output.say(out)


def report(
    target: TargetArgument,
    out: Annotated[Path, option("The page to write.", "-o", "--output", metavar="FILE.html")],
    options: TargetOptions,
    title: Annotated[str | None, option("The page's heading.", metavar="TEXT")] = None,
) -> None:
    """Write one self-contained HTML page with the answers, the pictures and the best fits."""
    from copulastream.report import render_report

    output.check_destination(out, inputs=[Path(target)])
    with options.open(target) as view:
        answers.tell_coverage(view.table)
        summary = view.pair() if view.chosen else view.table
        page = render_report(local(summary), title=title, coverage=getattr(summary, "coverage", None))
    with output.written(out, page.encode()):
        output.say(out)
