"""The entry point: it gathers the commands, and turns every failure into one message."""

import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Annotated, Any, NoReturn

import typer

from copulastream import CopulaStreamError, CopulaStreamWarning, __version__
from copulastream_cli import output
from copulastream_cli.commands import (
    alter,
    compare,
    declared,
    demo,
    describe,
    draw,
    drift,
    explore,
    ingest,
    models,
    operate,
    portfolio,
    serve,
    summarize,
    tail,
)
from copulastream_cli.groups import with_groups
from copulastream_cli.progress import showing_progress

# The commands, under their headings in `--help`. A function's name is its command's.
COMMANDS: dict[str, list[Any]] = {
    "Start here": [demo.demo],
    "Summarize": [summarize.summarize, summarize.merge, ingest.ingest],
    "Ask": [
        describe.describe,
        models.probability,
        models.quantile,
        tail.tail,
        *declared.COMMANDS,
        compare.compare,
        drift.drift,
        models.cdf,
        models.pdf,
        models.fit,
        models.sample,
        models.vine,
        portfolio.weighted_sum,
        portfolio.score,
    ],
    "Draw": [explore.explore, draw.plot, draw.report],
    "Serve": [serve.aggregator, serve.worker],
    "Operate": [operate.push, operate.status, alter.alter, operate.drop, operate.erase, operate.retire],
}

FAILED = 1
INTERRUPTED = 130
_HELP = ["-h", "--help"]


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run one command line and give its exit status."""
    try:
        with _notices(), showing_progress():
            status = _command_line(arguments).main(
                list(arguments) or ["--help"], prog_name="copulastream", standalone_mode=False
            )
        return status or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("COPULASTREAM_DEBUG"):
            raise
        for line in (f"error: {_explain(error)}", *getattr(error, "__notes__", ())):
            output.note(line)
        return getattr(error, "exit_code", FAILED)


def _explain(error: Exception) -> str:
    if isinstance(error, CopulaStreamError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error)
    if isinstance(error, MemoryError):
        return "out of memory"
    # A usage error. Its class has moved between releases of Typer, but not its methods.
    if hasattr(error, "format_message"):
        if re.fullmatch(r"-[\d.]", getattr(error, "option_name", "")):
            return "a level or a count cannot be negative"
        context = getattr(error, "ctx", None)
        return error.format_message() + (f" (see '{context.command_path} --help')" if context else "")
    return f"this is a bug: {error!r}; set COPULASTREAM_DEBUG=1 to see where it happened"


def _command_line(arguments: Sequence[str]) -> Any:
    app = typer.Typer(add_completion=False, context_settings={"help_option_names": _HELP})
    app.callback()(_top)
    commands = {
        each.__name__.replace("_", "-"): (heading, each)
        for heading, group in COMMANDS.items()
        for each in group
    }
    # Building a parser takes a few milliseconds, so only the one that is about to run is built.
    for name in arguments[:1] if arguments and arguments[0] in commands else commands:
        heading, command = commands[name]
        app.command(name, rich_help_panel=heading)(with_groups(command))
    top: Any = typer.main.get_command(app)
    for each in top.commands.values():
        # Values in a column's units may be negative, and must then not be read as options.
        each.ignore_unknown_options = any(parameter.metavar == "VALUE..." for parameter in each.params)
        for parameter in each.params:
            if parameter.param_type_name == "option":
                flag = max(parameter.opts, key=len)
                parameter.envvar = "COPULASTREAM_" + flag.lstrip("-").replace("-", "_").upper()
                parameter.show_envvar = False
    for each in (top, *top.commands.values()):
        # Help would otherwise show a type after each flag, as if it took a value.
        for parameter in each.get_params(typer.Context(each, help_option_names=_HELP)):
            parameter.metavar = " " if getattr(parameter, "is_flag", False) else parameter.metavar
    return top


def _show_version(asked: bool) -> None:
    if asked:
        output.say(f"copulastream {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Summarize how columns depend on each other, and ask questions whose bounds always hold.

    Any option can also come from a variable: --token-file from COPULASTREAM_TOKEN_FILE.
    """


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A server sets up a log of its own, which gets these records too.
        if not logging.getLogger().handlers:
            (output.warn if record.levelno >= logging.WARNING else output.note)(record.getMessage())


@contextmanager
def _notices() -> Iterator[None]:
    """Show the library's warnings, and the start of the one-time compilation, as plain lines."""
    kernels, handler = logging.getLogger("copulastream.kernels"), _Notes()
    kernels.setLevel(logging.INFO)
    kernels.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CopulaStreamWarning)
            warn_once = lru_cache(maxsize=256)(output.warn)
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            yield
    finally:
        kernels.removeHandler(handler)
