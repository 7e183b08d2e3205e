"""The commands that make, apply and describe tables: fit, repair, inspect and count."""

from __future__ import annotations

import contextlib
import json
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamclean._cli import options
from streamclean._errors import SpecError

if TYPE_CHECKING:
    from streamclean._files import ReadOptions
    from streamclean._table import Repairer, Table


@options.reads_files
def fit(
    data: options.Data,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="TABLE", help="Where to save the table.")
    ],
    spec: options.SpecFile = None,
    x: options.X = None,
    y: options.Y = None,
    given: options.Given = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMNS", help="Columns that may reveal y, such as the label."),
    ] = None,
    count: options.Count = None,
    as_json: options.AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """Find the cheapest repair for the data, and save it as a table."""
    from streamclean import _fit
    from streamclean._cli.printing import save, show, show_json
    from streamclean._cli.sampled import SampledFiles
    from streamclean._files import Files
    from streamclean._measures.outside import GLANCE, warn_of_outside
    from streamclean._terminal import tell, working

    constraint = options.make_spec(spec, x, y, given)
    options.check_output(output, [*data, spec])
    if as_json and output == "-":
        raise SpecError("--json and -o - both need standard output; save the table to a file")
    histogram, records = SampledFiles(Files(data, reading, count), GLANCE).read(constraint)
    with working("fitting", log=True):
        table = _fit.fit(histogram, constraint)
    save(output, table.to_bytes())
    if as_json:
        show_json(table.summary.to_dict())
    else:
        (tell if output == "-" else show)(str(table.summary))
    warn_of_outside(lambda _: records, table.spec, options.columns(ignore or []))


@options.reads_files
def repair(
    data: Annotated[
        list[str],
        typer.Argument(
            metavar="DATA", help="CSV, TSV, JSON, Parquet or xlsx files; - is standard input."
        ),
    ],
    table: Annotated[
        Path, typer.Option("--table", metavar="TABLE", help="The table that `fit` saved.")
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="OUT", help="A file, a folder, or - for standard output."
        ),
    ] = "-",
    seed: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Seeds the draws. By default the first records do."),
    ] = None,
    key: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="A column that identifies records, so that each always gets the same repair.",
        ),
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Repair records with a table. Every other cell stays as it was written."""
    from streamclean._files import repair_files
    from streamclean._table import Repairer, load
    from streamclean._terminal import tell

    options.check_output(output, [table], folder=True)
    loaded = load(table)
    repairer = Repairer(loaded, key=key) if seed is None else Repairer(loaded, seed, key)
    with _unwinding_on_terminate():
        repair_files(data, output, repairer, key, reading)
    tell(_tally(repairer))


def inspect(
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="A table file; - is standard input.")
    ],
    as_json: options.AsJson = False,
) -> None:
    """Show a table's spec and what its fit found."""
    from streamclean._cli.printing import show, show_json
    from streamclean._table import Table, load

    if table == "-":
        loaded = Table.from_bytes(sys.stdin.buffer.read(), source="standard input")
    else:
        loaded = load(table)
    if as_json:
        show_json({"id": loaded.id, "spec": loaded.spec.to_dict(), **loaded.summary.to_dict()})
    else:
        show("\n".join([f"Table {loaded.id}", str(loaded.summary), "", *_settings(loaded)]))


@options.reads_files
def count(
    data: options.Data,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="HISTOGRAM", help="Where to save the counts.")
    ],
    spec: options.SpecFile = None,
    x: options.X = None,
    y: options.Y = None,
    given: options.Given = None,
    count: options.Count = None,
    *,
    reading: ReadOptions,
) -> None:
    """Count records into a histogram, which fit and audit take in place of the data."""
    from streamclean._cli.printing import save
    from streamclean._files import count_files, is_stored
    from streamclean._terminal import tell

    constraint = options.make_spec(spec, x, y, given)
    # Adding new data to a running total is the one time that an input is rightly replaced.
    options.check_output(output, [spec, *(path for path in data if not is_stored(path))])
    histogram = count_files(data, constraint, reading, count)
    save(output, histogram.to_bytes())
    tell(f"Counted {histogram.records:,} records in {len(histogram):,} cells.")


def _tally(repairer: Repairer) -> str:
    seen, edited, unseen = repairer.seen, repairer.edited, repairer.unseen
    tally = f"Read {seen:,} records: {edited:,} edited ({edited / max(seen, 1):.1%}), "
    tally += f"{unseen:,} unseen."
    if unseen:
        spec = repairer.table.spec
        fate = "passed as it was" if spec.unseen == "pass" else "was drawn anew"
        if spec.solver == "chain" and spec.unseen == "pass":
            fate = "kept it; if its group is known, its other columns were repaired"
        tally += f" An unseen record has a value that the table has no row for, and {fate}."
    if repairer.missing:
        tally += f" {repairer.missing:,} had no value that may change."
    return tally


def _settings(table: Table) -> Sequence[str]:
    """The spec, a field to a line, with the choices that the fit made."""
    settings = table.spec.to_dict()
    settings |= {f"columns.{name}": v for name, v in settings.pop("columns", {}).items()}
    lines = [f"  {name} = {json.dumps(v, ensure_ascii=False)}" for name, v in settings.items()]
    return ["Spec", *lines]


@contextlib.contextmanager
def _unwinding_on_terminate() -> Iterator[None]:
    """Exit by an exception on SIGTERM, so that half an output file is removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
