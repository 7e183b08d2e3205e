"""The ``scan`` command."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from streamclean._cli import options
from streamclean._errors import DataError, SpecError

if TYPE_CHECKING:
    from streamclean._files import ReadOptions


@options.reads_files
def scan(
    data: Annotated[
        list[str],
        typer.Argument(
            metavar="DATA", help="CSV, TSV, JSON, Parquet or xlsx files; - is standard input."
        ),
    ],
    y: Annotated[
        list[str], typer.Option("--y", metavar="COLUMNS", help="The columns to keep secret.")
    ],
    given: options.Given = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMNS", help="Columns to leave out, such as the label."),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="SPEC", help="Write a spec that repairs them."),
    ] = None,
    as_json: options.AsJson = False,
    count: options.Count = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seeds the models.")] = 0,
    *,
    reading: ReadOptions,
) -> None:
    """Find the columns that reveal y, alone or together."""
    from streamclean._audit.scanning import ScanQuestion, scan_records
    from streamclean._cli.printing import save, show, show_json
    from streamclean._files import Sample, sample_files
    from streamclean._measures.records import SAMPLE, from_columns
    from streamclean._terminal import tell, working

    y, given, ignore = (options.columns(names or []) for names in (y, given, ignore))
    question = ScanQuestion.of(y, given, ignore, seed)
    if output is not None:
        options.check_output(output, data)
        if output == "-" and as_json:
            raise SpecError("--json and -o - both need standard output; name a file")
    sample = Sample(SAMPLE)
    sample_files(data, [*question.y, *question.given], reading, sample)
    if not sample.complete:
        raise DataError("a saved histogram holds only its spec's columns; scan the records")
    with working("scanning"):
        found = scan_records(
            from_columns(sample.columns(), sample.records, count, SAMPLE), question
        )
    if as_json:
        show_json(found.to_dict())
    else:
        (tell if output == "-" else show)(str(found))
    if output is not None:
        save(output, found.to_toml().encode(), text=True)
