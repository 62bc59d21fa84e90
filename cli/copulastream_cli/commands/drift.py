"""`drift`: what has moved from a baseline, and an exit status for the alarm."""

from contextlib import ExitStack
from typing import Annotated

from typer import Argument, Exit

from copulastream import InvalidInputError
from copulastream_cli import answers, output
from copulastream_cli.commands.compare import DRIFTED
from copulastream_cli.options import JsonFlag, option, split_names
from copulastream_cli.targets import TargetArgument, TargetOptions, narrowed

_SIDES = "One side only: A is now, and B the baseline"
_Where = Annotated[list[str] | None, option("As --where.", panel=_SIDES, metavar="LABEL=A,...")]
_Since = Annotated[str | None, option("As --since.", panel=_SIDES, metavar="TIME")]
_Until = Annotated[str | None, option("As --until.", panel=_SIDES, metavar="TIME")]


def drift(
    target: TargetArgument,
    options: TargetOptions,
    baseline: Annotated[str | None, Argument(metavar="[BASELINE]", help="Default: the target again.")] = None,
    a_where: _Where = None,
    a_since: _Since = None,
    a_until: _Until = None,
    b_where: _Where = None,
    b_since: _Since = None,
    b_until: _Until = None,
    by: Annotated[
        str | None, option("Hold each group against its own baseline, under one alarm.", metavar="LABEL,...")
    ] = None,
    false_alarms: Annotated[
        float, option("The chance of an alarm if nothing has changed.", metavar="CHANCE")
    ] = 0.01,
    resample: answers.Resample = "auto",
    show_all: Annotated[bool, option("List what has not moved too.", "--all")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Which margins, pairs and tails have moved from a baseline. The exit status is 3 if any has.

    With only --a-since, the baseline is all that came before.
    """
    from copulastream import Question, TableSummary

    if baseline is None and not (b_where or b_since or b_until or a_since):
        raise InvalidInputError(
            "name a baseline, or two parts of one target, as in: --a-since 1h --b-since 7d --b-until 1h"
        )
    with ExitStack() as stack:
        first = second = stack.enter_context(options.open(target, check_first=False))
        if baseline not in (None, target):
            second = stack.enter_context(options.open(baseline or target, check_first=False))
        elif not (b_where or b_until):
            b_until = a_since
        now = narrowed(first.table, a_where, a_since, a_until)
        before = narrowed(second.table, b_where, b_since, b_until)
        question = Question.of(
            TableSummary.drift,
            before,
            by=split_names(by) if by else None,
            columns=first.chosen,
            false_alarms=false_alarms,
            resample=resample,
        )
        asked = now.ask([question])
        found = asked[0].value
        covered = {
            name: each
            for name, subject, table, coverage in (
                ("coverage", "covers", now, asked.coverage),
                ("baseline_coverage", "the baseline covers", before, asked.other_coverage),
            )
            for each in answers.tell_coverage(table, coverage, subject=subject).values()
        }

    answers.tell_cautions([found])
    if as_json:
        changes = list(map(answers.fields, found.changes))
        output.print_json(answers.fields(found, changes=changes, cautions=found.cautions, **covered))
    else:
        output.say(found.verdict)
        if shown := found.changes if show_all else found.moved:
            header, rows = found.table(shown)
            output.print_table(header, rows, left=range(len(header) - 3))
    if found.alarm:
        raise Exit(DRIFTED)
