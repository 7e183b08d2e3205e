"""``streamclean refit``, for cron and Airflow."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamclean._cli import options
from streamclean._errors import SpecError, quote

if TYPE_CHECKING:
    from streamclean._refit import Outcome

EXIT_CODES = {"too-little-data": 3, "failed": 4, "busy": 5, "held-back": 6}

_FURTHEST_AHEAD = 86_400  # Seconds: enough for any time zone.


def _job(flag: str, metavar: str | None, help: str, **limits: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Job", **limits)


Inputs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[DATA]...",
        help="Data files or saved histograms; - is standard input. Each content counts once.",
    ),
]
Output = Annotated[
    str, typer.Option("--output", "-o", metavar="TABLE", help="The table file to replace.")
]
Folder = Annotated[
    Path | None, _job("--state", "FOLDER", "Holds the window and old tables. Default: TABLE.state.")
]
Size = Annotated[str, _job("--window", "SPAN", "A number of records, or a time such as 12h.")]
At = Annotated[str | None, _job("--at", "TIME", "The inputs' time, in ISO 8601. Default: now.")]
Least = Annotated[int, _job("--min-records", "N", "The fewest records to fit to.", min=1)]
Keep = Annotated[int, _job("--keep", "N", "Earlier tables to keep for rollback.", min=0)]
Wait = Annotated[int, _job("--wait", "SECONDS", "How long to wait for another run.", min=0)]
Recount = Annotated[bool, _job("--recount", None, "Take back inputs that have left the window.")]
Force = Annotated[bool, _job("--force", None, "Put the table in service, even if held back.")]
Rollback = Annotated[bool, _job("--rollback", None, "Go back to the table before, and its window.")]
To = Annotated[str | None, _job("--to", "ID", "With --rollback: the table to go to.")]


def refit(
    output: Output,
    data: Inputs = None,
    spec: options.SpecFile = None,
    x: options.X = None,
    y: options.Y = None,
    given: options.Given = None,
    state: Folder = None,
    window: Size = "30d",
    at: At = None,
    min_records: Least = 1_000,
    keep: Keep = 10,
    wait: Wait = 60,
    recount: Recount = False,
    force: Force = False,
    rollback: Rollback = False,
    to: To = None,
    count: options.Count = None,
    as_json: options.AsJson = False,
    format: options.Format = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
) -> None:
    """Add new data to a window on disk, refit, and replace the table in one step.

    Exits with 0 if the table is up to date, 2 for bad input, 3 for too little data, 4 if the fit
    failed, 5 if another run is still busy and 6 if the new table was held back. From 3 on, the old
    table stays.
    """
    from streamclean import _refit
    from streamclean._online.spans import as_span

    if output == "-":
        raise SpecError("refit replaces a table file; give -o the name of one")
    options.check_output(output, [*(data or []), spec])
    store = _refit.Store(state or Path(f"{output}.state"), Path(output))
    if to is not None and not rollback:
        raise SpecError("--to goes with --rollback")
    if rollback:
        if data:
            raise SpecError("--rollback takes no data; add it in a run of its own")
        outcome = _refit.roll_back(store, to, wait=wait)
    else:
        job = _refit.Job(
            spec=options.make_spec(spec, x, y, given),
            inputs=data or [],
            reading=options.read_options(format, encoding, delimiter, decimal, sheet, missing),
            count=count,
            window=as_span(window, "--window"),
            at=None if at is None else _time(at),
            min_records=min_records,
            keep=keep,
            recount=recount,
            force=force,
        )
        outcome = _refit.refit(store, job, wait=wait)
    _report(outcome, as_json)
    raise typer.Exit(EXIT_CODES.get(outcome.status, 0))


def _time(text: str) -> float:
    from streamclean._online.clock import seconds

    stamp = seconds(text)
    # 20250131 would pass as a second in 1970, and its input would leave the window unnoticed.
    if stamp is None or (text.strip().isdigit() and stamp < 1e8):
        raise SpecError(f"--at is {quote(text)}; write it like 2025-01-31 or 2025-01-31T06:00:00Z")
    if stamp > time.time() + _FURTHEST_AHEAD:
        raise SpecError(f"--at {quote(text)} is in the future, and would empty the window")
    return stamp


def _report(outcome: Outcome, as_json: bool) -> None:
    from streamclean._cli.printing import show, show_json
    from streamclean._terminal import tell

    if as_json:
        show_json(outcome.to_dict())
    else:
        for entry in outcome.inputs:
            records = "" if entry["records"] is None else f", {entry['records']:,} records"
            outside = "" if entry["in_window"] else ", not in the window"
            show(f"{entry['name']}: {entry['status']}{records}{outside}")
    if outcome.status in EXIT_CODES:
        tell(outcome.message)
    elif not as_json:
        show(outcome.message)
        if outcome.status == "refitted" and outcome.table is not None:
            show(f"\n{outcome.table.summary}")
