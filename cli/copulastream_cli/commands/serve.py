"""The commands that run a server."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from copulastream import InvalidInputError
from copulastream_cli.groups import OptionGroup
from copulastream_cli.options import SpecOptions, option

if TYPE_CHECKING:
    from copulastream_server.kafka.settings import Subscription
    from copulastream_server.serving import ServerSettings
    from copulastream_wire.channel import Credentials

_AGGREGATOR_ADDRESS = "127.0.0.1:7100"
_WORKER_ADDRESS = "127.0.0.1:7101"
_LOG_LEVELS = ("debug", "info", "warning", "error")


def _file(text: str, panel: str) -> Any:
    return option(text, panel=panel, metavar="FILE")


def _only(flag: str, values: list[str] | None) -> str | None:
    """The value of an option that people might repeat, expecting the server to push to each address."""
    if values and len(set(values)) > 1:
        raise InvalidInputError(
            f"a server pushes to one aggregator, but {flag} names {' and '.join(values)};"
            f" if those are replicas of one, write {flag} {','.join(values)}"
        )
    return values[0] if values else None


@dataclass(frozen=True)
class SecurityOptions(OptionGroup):
    """Who may call this server."""

    tls_cert: Annotated[Path | None, _file("Serve TLS with this certificate (PEM).", "Security")] = None
    tls_key: Annotated[Path | None, _file("Its private key.", "Security")] = None
    tls_client_ca: Annotated[
        Path | None, _file("Take only clients certified by this authority.", "Security")
    ] = None
    tokens: Annotated[
        Path | None, _file("Bearer tokens, a line each: read, write or admin, then the token.", "Security")
    ] = None
    insecure: Annotated[
        bool,
        option("Listen beyond loopback even without TLS and credentials.", "--insecure", panel="Security"),
    ] = False


@dataclass(frozen=True)
class UpstreamOptions(OptionGroup):
    """How this server reaches the aggregator that it pushes to."""

    upstream_tls: Annotated[
        bool, option("Use TLS, trusting the public authorities.", "--upstream-tls", panel="Pushing")
    ] = False
    upstream_tls_ca: Annotated[Path | None, _file("Use TLS, trusting this authority.", "Pushing")] = None
    upstream_tls_cert: Annotated[Path | None, _file("Our certificate, for mutual TLS.", "Pushing")] = None
    upstream_tls_key: Annotated[Path | None, _file("Its private key.", "Pushing")] = None
    upstream_token_file: Annotated[Path | None, _file("A token with the write role.", "Pushing")] = None

    def credentials(self) -> "Credentials":
        from copulastream_wire.channel import Credentials

        return Credentials(**{name.removeprefix("upstream_"): value for name, value in vars(self).items()})


@dataclass(frozen=True)
class ServerOptions(OptionGroup):
    """What both servers take."""

    security: SecurityOptions
    pushing: UpstreamOptions
    push_interval: Annotated[
        float, option("The time between pushes.", panel="Pushing", metavar="SECONDS")
    ] = 1.0
    http: Annotated[
        str | None,
        option("Serve the HTTP API and, at an aggregator, the page.", panel="Operating", metavar="HOST:PORT"),
    ] = None
    metrics: Annotated[
        str | None, option("Serve Prometheus metrics at /metrics.", panel="Operating", metavar="HOST:PORT")
    ] = None
    probe: Annotated[
        str | None, option("Serve health in plain HTTP at /healthz.", panel="Operating", metavar="HOST:PORT")
    ] = None
    cache_mb: Annotated[
        int, option("The memory for cells in use.", panel="Operating", metavar="MB", min=1)
    ] = 512
    limit: Annotated[
        list[str] | None, option("Change a limit, such as cells=50000.", panel="Operating", metavar="NAME=N")
    ] = None
    log_level: Annotated[str, option(f"{', '.join(_LOG_LEVELS)}.", panel="Operating", metavar="LEVEL")] = (
        "info"
    )

    def begin(self, listen: str) -> tuple["ServerSettings", dict[str, Any]]:
        """Start the log, and give the settings and the keywords that every kind of server takes."""
        from copulastream_server.limits import Limits
        from copulastream_server.logs import start_logging
        from copulastream_server.security import Security
        from copulastream_server.serving import ServerSettings

        if self.log_level.lower() not in _LOG_LEVELS:
            raise InvalidInputError(f"--log-level is one of {', '.join(_LOG_LEVELS)}, not {self.log_level!r}")
        if not 0.01 <= self.push_interval <= 3600:
            raise InvalidInputError(f"--push-interval is from 0.01 to 3600 seconds, not {self.push_interval}")
        settings = ServerSettings(
            listen=listen,
            http=self.http,
            metrics=self.metrics,
            probe=self.probe,
            security=Security(**vars(self.security)),
            limits=Limits.parse(self.limit or []),
        )
        keywords = {
            "credentials": self.pushing.credentials(),
            "push_interval": self.push_interval,
            "cache_bytes": self.cache_mb * 2**20,
        }
        start_logging(self.log_level)
        return settings, keywords


@dataclass(frozen=True)
class KafkaOptions(SpecOptions):
    """A topic to read, and the stream that it feeds."""

    columns: Annotated[
        str, option("The number columns, two or more.", panel="Summary", metavar="A,B,...")
    ] = ""
    kafka: Annotated[
        str | None, option("Read a topic from these brokers.", panel="Kafka", metavar="BROKERS")
    ] = None
    topic: Annotated[str | None, option("The topic.", panel="Kafka", metavar="NAME")] = None
    stream: Annotated[str | None, option("The stream that it feeds.", panel="Kafka", metavar="NAME")] = None
    group: Annotated[
        str | None,
        option("The consumer group; by default copulastream-STREAM.", panel="Kafka", metavar="NAME"),
    ] = None
    weights: Annotated[
        str | None, option("The JSON field that says how often a row counts.", panel="Kafka", metavar="NAME")
    ] = None
    kafka_config: Annotated[Path | None, _file("librdkafka settings, as NAME=VALUE lines.", "Kafka")] = None
    schema_registry: Annotated[
        str | None, option("The registry of Avro and JSON schemas.", panel="Kafka", metavar="URL")
    ] = None
    missing: Annotated[
        list[str] | None,
        option(
            "Another word or number for a missing value. Repeatable.", panel="Kafka", metavar="[COL=]TEXT"
        ),
    ] = None
    time_format: Annotated[
        str | None, option("How times are written, as for summarize.", panel="Kafka", metavar="FORM")
    ] = None
    skip_bad_rows: Annotated[
        bool,
        option(
            "Unreadable records are expected: go on, and call answers complete.",
            "--skip-bad-rows",
            panel="Kafka",
        ),
    ] = False

    def subscription(self) -> "Subscription | None":
        from copulastream.cells.spec import Spec
        from copulastream_server.kafka.records import RecordForm
        from copulastream_server.kafka.settings import Subscription

        given = [f"--{f.name.replace('_', '-')}" for f in fields(self) if getattr(self, f.name) != f.default]
        if self.kafka is None and given:
            raise InvalidInputError(
                f"{given[0]} goes with --kafka; otherwise producers name stream and columns"
            )
        if self.kafka is None:
            return None
        if not (self.topic and self.stream and self.columns):
            raise InvalidInputError("--kafka needs --topic, --stream and --columns")
        return Subscription(
            brokers=self.kafka,
            topic=self.topic,
            stream=self.stream,
            spec=Spec.of(**self.keywords()),
            group=self.group,
            weights=self.weights,
            config=self.kafka_config,
            form=RecordForm(
                schema_registry=self.schema_registry, missing=self.missing or (), time_format=self.time_format
            ),
            skip_bad_rows=self.skip_bad_rows,
        )


def worker(
    server: ServerOptions,
    source: KafkaOptions,
    listen: Annotated[
        str | None,
        option(
            f"Where to listen; by default {_WORKER_ADDRESS}, or any free port with --kafka.",
            metavar="HOST:PORT",
        ),
    ] = None,
    state: Annotated[
        Path | None, option("The state folder, without which only Kafka is read.", metavar="DIR")
    ] = None,
    aggregator: Annotated[
        list[str],
        option("Where to push summaries; A,B for the replicas of one aggregator.", metavar="HOST:PORT"),
    ] = [_AGGREGATOR_ADDRESS],  # noqa: B006
    forget: Annotated[
        list[str] | None,
        option("First delete this stream from the state folder.", panel="Operating", metavar="STREAM"),
    ] = None,
) -> None:
    """Take rows from producers or Kafka, and push their summaries to an aggregator."""
    if forget and "COPULASTREAM_FORGET" in os.environ:
        raise InvalidInputError("COPULASTREAM_FORGET would delete at every start; unset it, and use --forget")
    kafka, upstream = source.subscription(), _only("--aggregator", aggregator) or _AGGREGATOR_ADDRESS
    if state is None and (kafka is None or forget):
        raise InvalidInputError("a worker needs a folder for its state: --state DIR")

    from copulastream_server.serving import run_until_signal
    from copulastream_server.worker.run import run_worker, tune_process

    settings, keywords = server.begin(listen or ("127.0.0.1:0" if kafka else _WORKER_ADDRESS))
    tune_process()
    run_until_signal(
        run_worker(settings, state, aggregator=upstream, forget=forget or (), kafka=kafka, **keywords)
    )


def aggregator(
    server: ServerOptions,
    state: Annotated[Path, option("The state folder.", metavar="DIR")],
    listen: Annotated[str, option("Where to listen.", metavar="HOST:PORT")] = _AGGREGATOR_ADDRESS,
    upstream: Annotated[
        list[str] | None,
        option("Be a site, and push to this aggregator; A,B for replicas.", metavar="HOST:PORT"),
    ] = None,
    upstream_rows: Annotated[
        bool, option("Pass held rows on as they came, not only their summaries.", "--upstream-rows")
    ] = False,
    peer: Annotated[
        list[str] | None,
        option("Another replica, from which to fetch what this one lacks. Repeatable.", metavar="HOST:PORT"),
    ] = None,
    retire_after: Annotated[
        str | None, option("Retire senders that are silent for so long, such as 7d.", metavar="LENGTH")
    ] = None,
    retention: Annotated[
        list[str] | None,
        option(
            "Drop windows older than this, such as 30d, in all streams or one.", metavar="[STREAM=]LENGTH"
        ),
    ] = None,
    rollup: Annotated[
        list[str] | None,
        option(
            "Join windows into longer ones as they age: 1h@2d,1d@60d makes hours after 2 days, and days"
            " after 60. It cannot be undone.",
            metavar="[STREAM=]LENGTH@AGE,...",
        ),
    ] = None,
    watch: Annotated[
        Path | None, option("Standing questions, to serve as Prometheus gauges.", metavar="FILE.toml")
    ] = None,
) -> None:
    """Merge the summaries that workers and sites push, and answer queries."""
    from copulastream_server.aggregator.run import run_aggregator, tune_process
    from copulastream_server.serving import run_until_signal
    from copulastream_server.watches.file import read_watches

    watches = read_watches(watch) if watch else []
    if watches and not (server.http or server.metrics):
        raise InvalidInputError("--watch makes gauges for /metrics, so it needs --http or --metrics")
    above = _only("--upstream", upstream)
    settings, keywords = server.begin(listen)
    tune_process()
    run_until_signal(
        run_aggregator(
            settings,
            state,
            upstream=above,
            upstream_rows=upstream_rows,
            peers=peer or (),
            retire_after=retire_after,
            retention=retention or (),
            rollup=rollup or (),
            watches=watches,
            **keywords,
        )
    )
