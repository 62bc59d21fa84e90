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


class PlotKind(StrEnum):
    DENSITY = "density"
    TAILS = "tails"
    QUANTILES = "quantiles"
    MATRICES = "matrices"
    CHI = "chi"
    ISOLINES = "isolines"
    FIT = "fit"


class Scores(StrEnum):
    NORMAL = "normal"
    UNIFORM = "uniform"


def plot(
    target: TargetArgument,
    out: Annotated[Path, option("The picture: .png, .svg or .pdf.", "-o", "--output", metavar="FILE")],
    options: TargetOptions,
    kind: Annotated[PlotKind | None, option("Default: density or, for many columns, matrices.")] = None,
    scores: Annotated[Scores, option("The scale of a density's axes.")] = Scores.NORMAL,
    column: Annotated[
        str | None, option("Whose conditional quantiles to draw. Default: the second's.", metavar="COL")
    ] = None,
    by: Annotated[
        str | None, option("Draw tau, rho and tails for each value of a label, or 'window'.", metavar="LABEL")
    ] = None,
    corner: Annotated[
        str | None, option("The corner of chi or tails, such as lower.", metavar="NAME")
    ] = None,
    years: Annotated[str | None, option("The return periods of isolines.", metavar="T,...")] = None,
    per_year: Annotated[float, option("For isolines, the rows in a year.", metavar="N")] = 365.25,
    event: Annotated[str, option("What isolines are of: and, or, or kendall.", metavar="NAME")] = "and",
    families: Annotated[
        str | None, option("Draw the best fit among these, or 'all'.", metavar="A,...")
    ] = None,
) -> None:
    """Draw the density, the tails, quantiles, isolines, a fit, or a comparison of groups."""
    from copulastream import plots

    if out.suffix.lower() not in _IMAGE_SUFFIXES:
        raise InvalidInputError(f"the picture's name must end in {', '.join(_IMAGE_SUFFIXES)}, unlike {out}")
    kind = kind or (
        PlotKind.ISOLINES if years else PlotKind.FIT if families else PlotKind.TAILS if corner else None
    )
    if kind is PlotKind.ISOLINES and not years:
        raise InvalidInputError("isolines need their return periods, as in --years 1,2,5")
    if by and kind:
        raise InvalidInputError("--by draws a picture of its own, so --kind cannot go with it")
    output.check_destination(out, inputs=[Path(target)])
    with options.open(target) as view:
        answers.tell_coverage(view.table)
        kind = kind or (
            PlotKind.QUANTILES if column else PlotKind.MATRICES if view.needs_vine else PlotKind.DENSITY
        )
        if by:
            figure = plots.groups(local(view.table), split_names(by), pair=view.pair().columns)
        elif kind is PlotKind.MATRICES:
            figure = plots.matrices(local(view.table))
        elif kind is PlotKind.TAILS:
            figure = plots.tails(local(view.pair()), corners=[corner] if corner else None)
        elif kind is PlotKind.CHI:
            figure = plots.chi(local(view.pair()), corner=corner or "upper")
        elif kind is PlotKind.ISOLINES:
            figure = plots.isolines(local(view.pair()), _numbers(years or ""), per_year=per_year, kind=event)
        elif kind is PlotKind.FIT:
            pair = local(view.pair())
            figure = plots.fit(pair, pair.fit(families=families and split_names(families))[0])
        elif kind is PlotKind.QUANTILES:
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


def _numbers(years: str) -> list[float]:
    try:
        return [float(each) for each in years.split(",")]
    except ValueError:
        raise InvalidInputError(f"--years takes numbers, as in 1,2,5, not {years!r}") from None
