"""The ``audit`` command."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamclean._cli import options
from streamclean._errors import DataError, SpecError, quote

if TYPE_CHECKING:
    from streamclean._files import ReadOptions

VIOLATED = 1


def _comparing(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Comparison and fairness")


@options.reads_files
def audit(
    data: options.Data,
    spec: options.SpecFile = None,
    x: options.X = None,
    y: options.Y = None,
    given: options.Given = None,
    table: Annotated[
        Path | None,
        typer.Option(
            "--table",
            metavar="TABLE",
            help="In place of --spec: a table's own constraint and bins.",
            rich_help_panel="Constraint",
        ),
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Exit with 1 if the (repaired) data is in violation, or 2 if it cannot be tested.",
        ),
    ] = False,
    check_all: Annotated[
        bool,
        typer.Option("--check-all", help="As --check, and exit with 1 if any column reveals y."),
    ] = False,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMNS", help="Columns that may reveal y, such as the label."),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="NATS", help="An excess up to this is not a violation.")
    ] = 0,
    as_json: options.AsJson = False,
    html: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write a page with charts.")
    ] = None,
    repaired: Annotated[
        list[str] | None, _comparing("DATA", "The same records after repair. Repeatable.")
    ] = None,
    examples: Annotated[int, _comparing("N", "Show N edited records: personal data.")] = 0,
    prediction: Annotated[str | None, _comparing("COLUMN", "Decisions to test for bias.")] = None,
    label: Annotated[str | None, _comparing("COLUMN", "True outcomes, for equalised odds.")] = None,
    positive: Annotated[str | None, _comparing("VALUE", "The favourable decision.")] = None,
    count: options.Count = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seeds the tests.")] = 0,
    *,
    reading: ReadOptions,
) -> None:
    """Say whether data violates the constraint, how strongly and where, and what a repair did."""
    from streamclean._audit import words
    from streamclean._audit.ranking import FEWEST_TO_RANK
    from streamclean._audit.run import Question, audit_datasets
    from streamclean._cli.printing import save, show, show_json
    from streamclean._cli.sampled import SampledFiles
    from streamclean._files import Files
    from streamclean._terminal import tell, working

    inputs = [*data, *(repaired or [])]
    if table is None:
        constraint = options.make_spec(spec, x, y, given)
    elif spec or x or y or given:
        raise SpecError("--table carries its own spec; leave out --spec, --x, --y and --given")
    else:
        from streamclean._table import load

        constraint = load(table).spec
    if repaired and "-" in data and "-" in repaired:
        raise SpecError("standard input (-) can be read only once")
    if html is not None:
        options.check_output(html, [*inputs, spec, table])
        if html == "-" and as_json:
            raise SpecError("--json and --html - both need standard output; name a file")
    ignored = tuple(options.columns(ignore or []))
    question = Question(constraint, prediction, label, positive, tolerance, seed, ignored, examples)
    reading = reading.for_spec(constraint)
    with contextlib.ExitStack() as stack:
        raw, after = Files(data, reading, count), None
        if repaired:
            raw = stack.enter_context(raw.rereadable())
            after = stack.enter_context(Files(repaired, reading, count).rereadable())
        with working("auditing"):
            found = audit_datasets(
                SampledFiles(raw), SampledFiles(after) if after else None, question
            )
    if html is not None:
        save(html, found.to_html().encode(), text=True)
    if as_json:
        show_json(found.to_dict())
    elif html != "-":
        show(str(found))
    final, gate = found.final, check or check_all
    if gate and final.untested:
        raise DataError(f"the audit could not test: {final.untested}")
    if as_json or html == "-":
        for message in words.warnings(found):
            tell(f"warning: {message}")
    if (gate and final.violated) or (check_all and final.revealed):
        raise typer.Exit(VIOLATED)
    if check_all and final.outside is None:
        raise DataError(
            f"--check-all needs at least {FEWEST_TO_RANK} records, and not a saved histogram"
        )
    if check_all and final.outside and final.outside.unread:
        name, why = next(iter(final.outside.unread.items()))
        raise DataError(
            f"--check-all could not test column {quote(name)}: {why}. "
            "To pass over it, name it under --ignore"
        )
