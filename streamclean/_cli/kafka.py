"""The commands under ``streamclean kafka``."""

from __future__ import annotations

import contextlib
import logging
import signal
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamclean._cli.options import Given, SpecFile, X, Y, make_spec
from streamclean._cli.printing import warnings_to
from streamclean._errors import SpecError

if TYPE_CHECKING:
    from streamclean_kafka._fleet import Fleet

app = typer.Typer(no_args_is_help=True, help="Repair a Kafka topic, with one worker or a fleet.")

_EXIT_CODES = {"too-little-data": 3, "failed": 4, "held-back": 6}
_INTERRUPTED = 130


def _option(metavar: str, help: str, *flags: str, panel: str | None = None) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel=panel)


def _client(metavar: str, help: str, *flags: str) -> Any:
    return _option(metavar, help, *flags, panel="Connection")


Bootstrap = Annotated[str, _client("HOSTS", "Brokers, as HOST:PORT with commas between.")]
Library = Annotated[str, _client("NAME", "kafka-python or confluent.")]
Config = Annotated[Path | None, _client("FILE", "Client options in TOML: the place for secrets.")]
Settings = Annotated[
    list[str] | None,
    _client("NAME=VALUE", "A client option, by kafka-python's name. Repeatable.", "--set"),
]
Force = Annotated[
    bool, typer.Option("--force", help="Put in service even a table that would be held back.")
]
FleetName = Annotated[str, _option("NAME", "The fleet: the topics NAME.windows and NAME.tables.")]


@app.command()
def run(
    bootstrap: Bootstrap,
    input: Annotated[str, _option("TOPIC", "The raw records.")],
    output: Annotated[str, _option("TOPIC", "Where the repaired records go.")],
    group: Annotated[str, _option("NAME", "The consumer group. Its workers share the input.")],
    dead_letter: Annotated[
        str | None, _option("TOPIC", "Where bad messages go. Without it, one stops the worker.")
    ] = None,
    table: Annotated[
        Path | None, _option("FILE", "The table to serve or, with a spec or fleet, to start from.")
    ] = None,
    spec: SpecFile = None,
    x: X = None,
    y: Y = None,
    given: Given = None,
    window: Annotated[
        str, _option("SPAN", "Records, or a time like 15m, to fit to. In a fleet: per partition.")
    ] = "50000",
    refit_every: Annotated[
        str, _option("SPAN", "Records, or a time, between a single worker's refits.")
    ] = "5000",
    force: Force = False,
    fleet: Annotated[
        str | None, _option("NAME", "Share windows with this fleet, and serve its table.")
    ] = None,
    seed: Annotated[int, _option("N", "Of the draws. Give all workers the same.")] = 0,
    delivery: Annotated[str, _option("NAME", "exactly-once or at-least-once.")] = "exactly-once",
    format: Annotated[str, _option("NAME", "Of the values: json, msgpack or registry.")] = "json",
    registry: Annotated[str | None, _option("URL", "The Schema Registry, for that format.")] = None,
    envelope: Annotated[
        str | None, _option("NAME", "Around each record: connect or debezium.")
    ] = None,
    key: Annotated[
        str | None,
        _option(
            "COLUMN", "A column that identifies rows, so that each always gets the same repair."
        ),
    ] = None,
    timestamps: Annotated[
        str, _option("NAME", "Of the output: keep the input's, or stamp now.")
    ] = "keep",
    metrics: Annotated[
        str | None, _option("[HOST:]PORT", "Serve /metrics and /health; on loopback by default.")
    ] = None,
    patience: Annotated[float, _client("SECONDS", "How long to ride out an outage.")] = 120,
    client: Library = "kafka-python",
    config: Config = None,
    settings: Settings = None,
) -> None:
    """Repair each record of a topic into another topic, until stopped."""
    with _until_signalled() as on_signal:
        from streamclean_kafka import Worker
        from streamclean_kafka._loop import relax_collector
        from streamclean_kafka._options import from_command_line

        worker = Worker(
            bootstrap=bootstrap,
            input=input,
            output=output,
            group=group,
            dead_letter=dead_letter,
            table=table,
            spec=make_spec(spec, x, y, given) if spec or x or y or given else None,
            window=window,
            refit_every=refit_every,
            force=force,
            fleet=fleet,
            seed=seed,
            delivery=delivery,
            format=format,
            registry=registry,
            envelope=envelope,
            key=key,
            timestamps=timestamps,
            client=client,
            options=from_command_line(config, settings or ()),
            metrics=metrics,
            patience=patience,
        )
        on_signal(worker.stop)
        relax_collector()
        worker.run()
        stats = worker.stats
        logging.getLogger("streamclean_kafka").info(
            "stopped after %d records: %d edited, %d unseen, %d dead letters",
            *(stats.records, stats.edited, stats.unseen, stats.dead_letters),
        )


@app.command()
def refit(
    bootstrap: Bootstrap,
    fleet: FleetName,
    spec: SpecFile = None,
    x: X = None,
    y: Y = None,
    given: Given = None,
    every: Annotated[str, _option("TIME", "Between refits, like 30s or 15m.")] = "1m",
    once: Annotated[bool, typer.Option("--once", help="Refit once, and exit.")] = False,
    min_records: Annotated[
        int, typer.Option(metavar="N", min=1, help="Fit to no fewer records than this.")
    ] = 1_000,
    keep: Annotated[
        Path | None, _option("FOLDER", "Also save each table here, to roll back to.")
    ] = None,
    force: Force = False,
    client: Library = "kafka-python",
    config: Config = None,
    settings: Settings = None,
) -> None:
    """Merge a fleet's windows, fit a table and publish it to the workers, until stopped."""
    with _until_signalled() as on_signal:
        from streamclean._online import parse_span
        from streamclean_kafka._fleet import FleetRefit

        period = parse_span(every)
        if not isinstance(period, timedelta):
            raise SpecError(f"--every is a time, so it needs a unit: {every}s or {every}m")
        shared = _fleet(bootstrap, fleet, client, config, settings)
        job = FleetRefit(shared, make_spec(spec, x, y, given), min_records, keep, force)
        if keep is not None:
            keep.mkdir(exist_ok=True)
        on_signal(job.stop)
        if once:
            raise typer.Exit(_EXIT_CODES.get(job.once(), 0))
        job.run(period.total_seconds())


@app.command()
def publish(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A table file.")],
    bootstrap: Bootstrap,
    fleet: FleetName,
    client: Library = "kafka-python",
    config: Config = None,
    settings: Settings = None,
) -> None:
    """Give a fleet a table from a file: its first one, or an earlier one to roll back to."""
    from streamclean._table import load
    from streamclean_kafka import _fleet as fleets

    loaded = load(table)
    fleets.publish(_fleet(bootstrap, fleet, client, config, settings), loaded)
    typer.echo(f"published table {loaded.id}", err=True)


def _fleet(
    bootstrap: str, name: str, client: str, config: Path | None, settings: list[str] | None
) -> Fleet:
    from streamclean_kafka._clients import Cluster
    from streamclean_kafka._fleet import Fleet
    from streamclean_kafka._options import ClientOptions, from_command_line

    options = ClientOptions(from_command_line(config, settings or ()))
    return Fleet(Cluster(bootstrap, name, client, options), name)


@contextlib.contextmanager
def _until_signalled() -> Iterator[Callable[[Callable[[], None]], None]]:
    """Log to standard error, and let the block name what stops it. A second signal kills."""
    received: list[int] = []
    stops: list[Callable[[], None]] = []

    def handle(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        received.append(number)
        if not stops:  # Nothing has connected yet.
            raise SystemExit(_INTERRUPTED if number == signal.SIGINT else 0)
        stops[0]()

    log, handler = logging.getLogger("streamclean_kafka"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with warnings_to(log.warning):
            yield stops.append
    finally:
        log.removeHandler(handler)
        for number, previous in before.items():
            signal.signal(number, previous)
    if signal.SIGINT in received:
        raise typer.Exit(_INTERRUPTED)
