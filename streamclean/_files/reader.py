"""The one way into a data file, whatever its format."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

from streamclean._errors import DataError
from streamclean._files.batch import Batch
from streamclean._files.delimited import read_delimited
from streamclean._files.jsonrecords import read_json
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.retyping import retyped
from streamclean._files.source import Source, format_by_name, import_extra
from streamclean._files.text import Text
from streamclean._values import moments
from streamclean._values.levels import Level, level


def read_batches(
    source: Source, names: Sequence[str], options: ReadOptions, output: Output | None = None
) -> Generator[Batch]:
    """The values of ``names`` in each record. With ``output``, the file is also copied there."""
    missing = {mark.strip() for mark in options.missing}
    with contextlib.closing(_open(source, names, options, output)) as batches:
        for batch in batches:
            if missing:
                batch.columns = [_blank(column, missing) for column in batch.columns]
                batch.others = functools.partial(_blank_others, batch.others, missing)
            yield batch


def _open(
    source: Source, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Generator[Batch]:
    if source.binary_format == "streamclean":
        raise DataError(f"{source.name} is a saved histogram or table, and holds no records")
    format = options.format or source.binary_format
    if format == "parquet":
        import_extra("pyarrow.parquet", "parquet", source.name)
        from streamclean._files.parquet.reading import read_parquet

        yield from read_parquet(source, names, options, output)
    elif format == "xlsx":
        import_extra("openpyxl", "xlsx", source.name)
        from streamclean._files.xlsx.reading import read_xlsx

        batches = read_xlsx(source, names, options, output)
        yield from retyped(batches, names) if output else batches
    else:
        yield from _read_text(Text(source, options), names, options, output)


def _read_text(
    text: Text, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Iterator[Batch]:
    while not text.buffer.strip() and text.more():
        pass
    claimed = options.format or format_by_name(text.name)
    if claimed == "json" or (claimed != "csv" and text.buffer.lstrip()[:1] in (b"{", b"[")):
        batches = read_json(text, names, options, output)
        return retyped(batches, names) if output else batches
    return read_delimited(text, names, options, output)


def _blank_others(
    others: Callable[..., dict[str, list[Any]]], missing: set[str], *which: Any
) -> dict[str, list[Any]]:
    return {name: _blank(column, missing) for name, column in others(*which).items()}


def _blank(column: Sequence[Any], missing: set[str]) -> list[Any]:
    """A mark such as ``-999`` or ``9999-12-31`` is found however a format types or spells it."""
    meant = set(map(_quantity, missing)) - {None}

    @functools.cache
    def is_mark(text: str) -> bool:
        return text.strip() in missing or (bool(meant) and _quantity(text) in meant)

    return [None if is_mark(str(value)) else value for value in column]


def _quantity(text: str) -> Level | None:
    """The number or the moment that a text spells. A word is only ever itself."""
    with contextlib.suppress(DataError):
        found = level(text)
        if type(found) in (int, float) or moments.read(found) is not None:
            return found
    return None
