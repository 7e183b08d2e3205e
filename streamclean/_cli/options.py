"""Options that several commands share."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamclean._errors import SpecError

if TYPE_CHECKING:
    from streamclean._files import ReadOptions
    from streamclean._spec import Spec


def _constraint(flag: str, help: str, metavar: str = "COLUMNS") -> Any:
    return typer.Option(flag, help=help, metavar=metavar, rich_help_panel="Constraint")


def _reader(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(
        flag, help=help, metavar=metavar, rich_help_panel="Reading (found from the file by default)"
    )


Data = Annotated[
    list[str],
    typer.Argument(
        metavar="DATA",
        help="CSV, TSV, JSON, Parquet or xlsx files, or saved histograms; - is standard input.",
    ),
]
Count = Annotated[
    str | None,
    typer.Option(
        "--count", metavar="COLUMN", help="A column that says how many records each row stands for."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]

SpecFile = Annotated[Path | None, _constraint("--spec", "The spec, a TOML file.", "SPEC")]
X = Annotated[list[str] | None, _constraint("--x", "In place of --spec: the columns to repair.")]
Y = Annotated[list[str] | None, _constraint("--y", "The columns that x must be independent of.")]
Given = Annotated[
    list[str] | None,
    _constraint("--given", "The columns held fixed. Separate with commas, or repeat the flag."),
]

Format = Annotated[str | None, _reader("--format", "NAME", "csv, json, parquet or xlsx.")]
Encoding = Annotated[str | None, _reader("--encoding", "NAME", "Such as cp1251 or shift_jis.")]
Delimiter = Annotated[str | None, _reader("--delimiter", "CHAR", 'One character, or "tab".')]
Decimal = Annotated[str | None, _reader("--decimal", "CHAR", 'The decimal mark: "." or ",".')]
Sheet = Annotated[str | None, _reader("--sheet", "NAME", "The sheet of a workbook.")]
Missing = Annotated[
    list[str] | None,
    _reader("--missing", "TEXT", "Text that means a missing value, such as NA. Repeatable."),
]


def make_spec(
    path: Path | None, x: list[str] | None, y: list[str] | None, given: list[str] | None
) -> Spec:
    """The spec that ``--spec``, or ``--x``, ``--y`` and ``--given``, state."""
    from streamclean._spec import Spec

    if path is not None:
        if x or y or given:
            raise SpecError("give --spec, or --x, --y and --given, but not both")
        return Spec.load(path)
    if not x or not y:
        raise SpecError("state the constraint: give --spec FILE, or --x COLUMNS and --y COLUMNS")
    return Spec(x=columns(x), y=columns(y), given=columns(given or []))


def read_options(
    format: Format = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> ReadOptions:
    """What the reading options say."""
    from streamclean._files import ReadOptions

    return ReadOptions(format, encoding, delimiter, decimal, sheet, tuple(missing or ()))


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of :func:`read_options`, passed on together as ``reading``."""
    flags, own = (_parameters(function) for function in (read_options, command))
    del own["reading"]

    def with_flags(**given: Any) -> None:
        reading = read_options(**{name: given.pop(name) for name in flags})
        command(**given, reading=reading)

    functools.update_wrapper(with_flags, command, ("__name__", "__doc__"))
    parameters = own | flags
    vars(with_flags)["__signature__"] = inspect.Signature(list(parameters.values()))
    with_flags.__annotations__ = {name: one.annotation for name, one in parameters.items()}
    return with_flags


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    # ReadOptions is not imported until a command runs, and typer never sees that annotation.
    signature = inspect.signature(function, eval_str=True, locals={"ReadOptions": object})
    return dict(signature.parameters)


def check_output(path: str, inputs: Iterable[str | Path | None], *, folder: bool = False) -> None:
    """Before any long work, refuse an output that cannot be made or would destroy an input."""
    if path == "-" or (folder and (os.path.isdir(path) or path.endswith(("/", os.sep)))):
        return
    if not path or os.path.isdir(path):
        raise SpecError(f"the output {path or '.'} is a folder; name a file")
    if not os.path.isdir(parent := os.path.dirname(path) or "."):
        raise SpecError(f"the folder {parent} does not exist; make it first")
    for other in inputs:
        if other and os.path.isfile(other) and os.path.isfile(path) and Path(path).samefile(other):
            raise SpecError(f"the output would replace the input {other}; give it another name")


def columns(lists: list[str]) -> list[str]:
    """The names that a repeated flag gives, each perhaps several between commas."""
    return [name.strip() for names in lists for name in names.split(",") if name.strip()]
