"""The records of a workbook."""

from __future__ import annotations

import contextlib
import errno
import functools
import itertools
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import openpyxl

from streamclean import _limits
from streamclean._errors import DataError, LimitError, StreamcleanError, quote, suggest
from streamclean._files.batch import Batch, located
from streamclean._files.header import TITLE_LINES, likeness, locate, unwanted
from streamclean._files.numerals import Numerals, read_loosely
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.source import Source
from streamclean._files.xlsx.cells import TIMES, formula_cells
from streamclean._files.xlsx.copying import Copy
from streamclean._files.xlsx.merged import Merged
from streamclean._files.xlsx.parts import Parts
from streamclean._files.xlsx.references import MOST_ROWS
from streamclean._values import singles

MOST_INFLATION = 100
"""How many times a large workbook may grow as it unpacks. Real ones stay near 10."""

_BATCH_ROWS = 4_096

Rows = Iterator[tuple[int, Sequence[Any]]]
Others = dict[str, tuple[int, Callable[[list[Any]], list[Any]]]]
Batches = Iterator[tuple[Sequence[int], Batch]]


def read_xlsx(
    source: Source, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Iterator[Batch]:
    """The records of the one sheet that has the wanted columns."""
    with source.seekable() as stream:
        with _reading(source.name):
            archive = zipfile.ZipFile(stream)
            _check_archive(archive, source.name)
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            parts = Parts(archive)
        heights = {sheet.title: sheet.max_row for sheet in book.worksheets}
        sheet, header, rows = _find_sheet(book, names, options.sheet, source.name)
        place = f"{source.name}, sheet {quote(sheet.title)}"
        positions = locate(header, names, place)
        others = {
            name: (position, read_loosely(name, ",", options))
            for name, position in unwanted(header, names, positions).items()
        }
        if sheet.title not in parts.sheets:
            raise DataError(f"{place} is not an ordinary worksheet; copy its cells to one")
        with _reading(source.name), archive.open(parts.sheets[sheet.title]) as part:
            merged = Merged(part, range(1, len(header) + 1))
        rows = ((number, merged.fill(number, row)) for number, row in rows)
        height = heights[sheet.title] or MOST_ROWS
        batches = _batches(rows, positions, others, place, source, height)
        numerals = {name: Numerals(name, ",", options, lambda: None) for name in names}
        batches = _with_numerals(batches, numerals)
        columns = {name: position + 1 for name, position in zip(names, positions, strict=True)}
        batches = _computed(batches, archive, parts.sheets[sheet.title], columns, place)
        if output is None:
            yield from (batch for _, batch in batches)
            return
        output.begin(source.name, "xlsx")
        copy = Copy(archive, parts, sheet.title, source.name, book.epoch)
        yield from _passing_on(batches, copy, columns, numerals, merged)
        # A zip file is finished by seeking back, which a pipe or a compressor cannot do.
        with tempfile.TemporaryFile() as scratch:
            with _reading(source.name):
                copy.write(scratch, options)
            scratch.seek(0)
            shutil.copyfileobj(scratch, output.stream)


@contextlib.contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which are only copied.
            yield
    except (StreamcleanError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers happen to raise.
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        cause = quote(str(error) or type(error).__name__, 100)
        raise DataError(f"{source} is a damaged workbook ({cause}); save it again") from None


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    """zipfile never yields more of a part than its stated size, so the sizes can be trusted."""
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise DataError(f"{source} is a zip file but not an xlsx workbook; unzip it, or save it so")
    unpacked = sum(part.file_size for part in archive.infolist())
    packed = sum(part.compress_size for part in archive.infolist())
    limit = min(_limits.UNPACKED_BYTES, max(_limits.RECORD_BYTES, MOST_INFLATION * packed))
    if unpacked > limit:
        raise LimitError(
            f"{source} unpacks to {unpacked} bytes, above the limit of {limit} for a workbook of "
            "its size; save the sheet as CSV"
        )


def _find_sheet(
    book: Any, names: Sequence[str], wanted: str | None, source: str
) -> tuple[Any, list[str], Rows]:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None and wanted not in titles:
        advice = suggest(wanted, titles) or f"; its sheets are {', '.join(map(quote, titles))}"
        raise DataError(f"{source} has no sheet {quote(wanted)}{advice}")
    found = [
        (sheet, *_find_header(_rows(sheet, source), names))
        for sheet in book.worksheets
        if wanted in (None, sheet.title)
    ]
    complete = [sheet.title for sheet, header, _ in found if likeness(header, names) == len(names)]
    if len(complete) > 1:
        raise DataError(
            f"{source} has the columns in the sheets {', '.join(map(quote, complete))}; "
            "choose one with --sheet"
        )
    if not found:
        raise DataError(f"{source} has no sheet of cells")
    return max(found, key=lambda entry: (likeness(entry[1], names), len(entry[1])))


def _find_header(rows: Rows, names: Sequence[str]) -> tuple[list[str], Rows]:
    """The first row with all of ``names``, or else the likeliest, and the rows after it."""
    headers: list[list[str]] = [[]]
    for _, row in itertools.islice(rows, TITLE_LINES):
        headers.append(["" if cell is None else str(cell) for cell in row])
        if likeness(headers[-1], names) == len(names):
            break
    return max(headers, key=lambda header: (likeness(header, names), len(header))), rows


def _rows(sheet: Any, source: str) -> Rows:
    """The rows that hold something, with their numbers."""
    sheet.reset_dimensions()  # Many programs state a wrong size, and rows would be lost.
    numbered = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _reading(source):
            rows = list(itertools.islice(numbered, 256))
        if not rows:
            return
        if rows[-1][0] > MOST_ROWS:
            raise LimitError(f"{source} has a row beyond Excel's limit of {MOST_ROWS} rows")
        for number, row in rows:
            if any(cell is not None and str(cell).strip() for cell in row):
                yield number, row


def _batches(
    rows: Rows, positions: list[int], others: Others, place: str, source: Source, height: int
) -> Batches:
    while part := list(itertools.islice(rows, _BATCH_ROWS)):
        numbers, cells = zip(*part, strict=True)
        columns = [_column(cells, position) for position in positions]
        where = functools.partial(_where, place, numbers)
        source.report(min(numbers[-1] / height, 1))
        yield numbers, Batch(columns, where, functools.partial(_others, cells, others))


def _column(rows: Sequence[Sequence[Any]], position: int) -> list[Any]:
    return [row[position] if position < len(row) else None for row in rows]


def _others(
    rows: Sequence[Any], others: Others, picked: list[int], lists: bool
) -> dict[str, list[Any]]:
    few = [rows[index] for index in picked]
    return {name: read(_column(few, position)) for name, (position, read) in others.items()}


def _with_numerals(batches: Batches, numerals: dict[str, Numerals]) -> Batches:
    """Numbers that were stored as text, such as "606,5", are read as in CSV."""
    for numbers, batch in batches:
        pairs = zip(batch.columns, numerals.values(), strict=True)
        batch.columns = [_read_numerals(batch, column, own) for column, own in pairs]
        yield numbers, batch


def _read_numerals(batch: Batch, column: Sequence[Any], numerals: Numerals) -> list[Any]:
    texts = {value: value for value in column if isinstance(value, str)}
    for text in texts:
        try:
            texts[text] = numerals.read(text.strip(), lambda: texts)
        except DataError as error:
            raise located(error, batch.where(column.index(text))) from None
    return [_uncut(v) if type(v) is float else texts.get(v, v) for v in column]


def _uncut(number: float) -> float:
    """Workbooks keep 15 or 16 digits, and the float32 0.1 needs 17 to be known for what it is."""
    wide = singles.widen(number)
    cut = singles.is_widened(wide) and number in (float(f"{wide:.15g}"), float(f"{wide:.16g}"))
    return wide if cut else number


def _where(place: str, numbers: Sequence[int], index: int) -> str:
    return f"{place}, row {numbers[index]}"


def _computed(
    batches: Batches, archive: zipfile.ZipFile, part: str, columns: dict[str, int], place: str
) -> Batches:
    """Refuse a formula without a stored result, which openpyxl would pass off as missing."""
    names, checked = {column: name for name, column in columns.items()}, False
    for numbers, batch in batches:
        if not checked and any(None in column for column in batch.columns):
            checked = True
            with _reading(place), archive.open(part) as sheet:
                for row, cell in formula_cells(sheet, place):
                    if row >= numbers[0] and cell.column in names and not cell.has_result():
                        raise DataError(
                            f"{place}, row {row}: the formula in column "
                            f"{quote(names[cell.column])} has no stored result; open the workbook "
                            "in a spreadsheet program and save it"
                        )
        yield numbers, batch


def _passing_on(
    batches: Batches,
    copy: Copy,
    columns: dict[str, int],
    numerals: dict[str, Numerals],
    merged: Merged,
) -> Iterator[Batch]:
    models: dict[tuple[str, bool], int] = {}
    for numbers, batch in batches:
        old = dict(zip(columns, batch.columns, strict=True))
        yield batch
        for name, values in old.items():
            for number, value in zip(numbers, values, strict=True):
                if value is not None and not isinstance(value, str):
                    models.setdefault((name, isinstance(value, TIMES)), number)
        for index, change in batch.changes.items():
            for name, value in change.items():
                if merged.top(columns[name], numbers[index]):
                    raise DataError(
                        f"{batch.where(index)}: the cell to repair in column {quote(name)} is "
                        "merged with other rows; unmerge it, and fill in each row"
                    )
                is_time = isinstance(value, TIMES)
                restyled = is_time != isinstance(old[name][index], TIMES)
                if isinstance(value, str):
                    value, restyled = numerals[name].write(value), False
                model = models.get((name, is_time)) if restyled else None
                copy.edit(numbers[index], columns[name], value, model)
