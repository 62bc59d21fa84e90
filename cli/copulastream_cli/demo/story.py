"""What the demo does and says."""

from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from rich.text import Text

from copulastream import CopulaStreamError, Estimate, MissingExtraError
from copulastream.codec.files import write_atomically
from copulastream.keys import Floats
from copulastream.report import render_report
from copulastream_cli import output
from copulastream_cli.demo.exact import Exact, quantile
from copulastream_cli.demo.flights import AIRPORTS, STREAM, leaving, read_flights
from copulastream_cli.demo.meter import Meter
from copulastream_cli.demo.servers import Servers
from copulastream_client import Client, Producer

COLUMNS = ("dep_delay", "arr_delay")

_ROUNDING = 1e-9
_QUESTION_WIDTH = 44


class Finding(NamedTuple):
    question: str
    estimate: Estimate[float]
    exact: float

    @property
    def holds(self) -> bool:
        return self.estimate.lower - _ROUNDING <= self.exact <= self.estimate.upper + _ROUNDING


def tell(report: Path) -> None:
    flights = read_flights().select([*COLUMNS, "origin"])
    # Compiled here if need be, where the wait can be explained, rather than in a server.
    import_module("copulastream.kernels.pair")

    _heading(f"{flights.num_rows:,} flights left New York in 2013. Do late departures arrive late?")
    with ExitStack() as stack:
        servers = stack.enter_context(Servers())
        servers.start("aggregator", "aggregator")
        aggregator = servers.address("aggregator")
        meters = [stack.enter_context(Meter(aggregator)) for _ in AIRPORTS]
        for airport, meter in zip(AIRPORTS, meters, strict=True):
            servers.start(airport, "worker", "--aggregator", meter.address)
        workers = [servers.address(airport) for airport in AIRPORTS]

        parts = [leaving(flights, airport) for airport in AIRPORTS]
        # By default a cell passes on its newest rows as they came. The story is that none leaves a worker.
        with Producer(workers, stream=STREAM, columns=COLUMNS, by=("origin",), hold_rows=False) as producer:
            for worker, part in zip(workers, parts, strict=True):
                producer.send(part, worker=worker)
        _show_traffic([*workers, aggregator], list(map(len, parts)), [meter.bytes for meter in meters])

        table = stack.enter_context(Client(aggregator)).table(STREAM)
        output.say(f"  {table.skipped:,} flights lack a delay, and were skipped.")
        _show_answers(flights, table)
        _show_fit_and_report(table, report)
    output.say("To watch the year go by in a browser: copulastream demo --live")


def _show_traffic(addresses: list[str], rows: list[int], travelled: list[int]) -> None:
    names = [*(f"{airport} worker" for airport in AIRPORTS), "aggregator"]
    rows, travelled = [*rows, sum(rows)], [*travelled, sum(travelled)]
    sizes = [count * 8 * len(COLUMNS) for count in rows]
    lines = [
        (f"  {name}", address, f"{count:,}", output.byte_size(size), output.byte_size(sent))
        for name, address, count, size, sent in zip(names, addresses, rows, sizes, travelled, strict=True)
    ]
    output.say()
    output.print_table(("  process", "address", "rows", "as float64", "travelled on"), lines, left=(0, 1))
    output.say()
    output.say(
        f"  Rows stop at the workers. Their summaries took {sizes[-1] / travelled[-1]:.0f} times fewer bytes."
    )


def _delays(flights: pa.Table) -> tuple[Floats, Floats]:
    departure, arrival = (
        column.to_numpy().astype(np.float64) for column in flights.select(COLUMNS).drop_null()
    )
    return departure, arrival


def _chapters(flights: pa.Table, table: Any) -> Iterator[tuple[str, list[Finding]]]:
    """Each question, asked of the aggregator and worked out from the rows."""
    departure, arrival = _delays(flights)
    exact, pair = Exact(departure, arrival), table.pair()
    very_late = departure > quantile(departure, 0.9)
    yield (
        "How late? (minutes)",
        [
            Finding("departure, 90% quantile", pair.quantile("dep_delay", 0.9), quantile(departure, 0.9)),
            Finding("arrival, 95% quantile", pair.quantile("arr_delay", 0.95), quantile(arrival, 0.95)),
            Finding(
                "the same, after the worst 10% of departures",
                pair.quantile("arr_delay", 0.95, given="dep_delay > q(0.9)"),
                quantile(arrival[very_late], 0.95),
            ),
        ],
    )
    yield (
        "How often?",
        [
            Finding(
                "leaves on time, yet arrives over 15 min late",
                pair.probability("arr_delay > 15", given="dep_delay <= 0"),
                float(np.mean(arrival[departure <= 0] > 15)),
            ),
            Finding(
                "leaves over 2 h late, arrives over 3 h late",
                pair.probability("arr_delay > 180", given="dep_delay > 120"),
                float(np.mean(arrival[departure > 120] > 180)),
            ),
        ],
    )
    yield (
        "Bad delays come together; good luck does not",
        [
            Finding("tail dependence, latest 1%", pair.tail_dependence(0.01), exact.upper_tail(0.01)),
            Finding(
                "tail dependence, earliest 1%",
                pair.tail_dependence(0.01, corner="lower"),
                exact.lower_tail(0.01),
            ),
            *(Finding(f"copula C({u}, {u})", pair.cdf(u, u), exact.cdf(u, u)) for u in (0.3, 0.7)),
        ],
    )
    yield (
        "Kendall's tau",
        [
            Finding("all airports", pair.kendall_tau(), exact.kendall_tau()),
            *(
                Finding(
                    airport,
                    part.pair().kendall_tau(),
                    Exact(*_delays(leaving(flights, airport))).kendall_tau(),
                )
                for airport, part in table.groups("origin").items()
            ),
        ],
    )


def _show_answers(flights: pa.Table, table: Any) -> None:
    console, asked = output.console(), []
    output.say()
    console.print(
        f"  {'asked over gRPC':<{_QUESTION_WIDTH}}  {'answer':>6}  {'certified bounds':<16}   exact",
        style="dim",
    )
    for title, answers in _chapters(flights, table):
        _heading(title)
        for answer in answers:
            value, _, bounds = format(answer.estimate).partition(" ")
            exact = f"{answer.exact:.{len(value.partition('.')[2])}f}"
            line = Text(f"  {answer.question:<{_QUESTION_WIDTH}}  ").append(f"{value:>6}", "bold cyan")
            line.append(f"  {bounds:<16}  {exact:>6}").append("" if answer.holds else "  outside", "bold red")
            console.print(line, soft_wrap=True)
        asked += answers
    if not all(answer.holds for answer in asked):
        raise CopulaStreamError("an exact answer lies outside its bounds, which is a bug; please report it")
    output.say()
    console.print(f"All {len(asked)} exact answers lie within their bounds.", style="green")


def _show_fit_and_report(table: Any, report: Path) -> None:
    summary = table.fetch()
    try:
        best = summary.pair().fit()[0]
        output.say(f"Of the parametric families, {best.family.title()} fits best.")
    except MissingExtraError as error:
        output.note(f"left out the parametric fits: {error}")
    try:
        page = render_report(summary, title="New York flight delays, 2013", coverage=table.coverage)
        write_atomically(report, page.encode())
        output.say(f"The report, with pictures: {report.absolute()}")
    except MissingExtraError as error:
        output.note(f"left out the report: {error}")


def _heading(text: str) -> None:
    output.console().print(text, style="bold", soft_wrap=True)
