"""From files, through a repairer, to files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from streamclean._errors import DataError, SpecError, quote
from streamclean._files.batch import located
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output, open_output
from streamclean._files.reader import read_batches
from streamclean._files.source import open_source

if TYPE_CHECKING:
    from streamclean._table import Repairer


def repair_files(
    paths: Sequence[str], target: str, repairer: Repairer, key: str | None, options: ReadOptions
) -> None:
    """Repair ``paths`` into one file, into standard output, or each into a folder."""
    names = tuple(dict.fromkeys([*repairer.table.spec.names, *([key] if key else [])]))
    for inputs, name in _targets(paths, target):
        with open_output(name) as output:
            for path in inputs:
                _repair(path, output, repairer, names, options)


def _targets(paths: Sequence[str], target: str) -> list[tuple[Sequence[str], str]]:
    if target == "-" or not (os.path.isdir(target) or target.endswith(("/", os.sep))):
        return [(paths, target)]
    names = [Path(path).name for path in paths]
    for name in names:
        if name == "-":
            raise SpecError(f"standard input has no name to take in {target}; give -o FILE")
        if names.count(name) > 1:
            raise SpecError(f"two inputs are named {quote(name)}; repair them into two folders")
    os.makedirs(target, exist_ok=True)
    return [([path], os.path.join(target, name)) for path, name in zip(paths, names, strict=True)]


def _repair(
    path: str, output: Output, repairer: Repairer, names: tuple[str, ...], options: ReadOptions
) -> None:
    with (
        open_source(path, bar=not output.is_terminal) as source,
        contextlib.closing(read_batches(source, names, options, output)) as batches,
    ):
        for batch in batches:
            for index, record in enumerate(batch.records(names)):
                try:
                    change = repairer.changes(record)
                except DataError as error:
                    raise located(error, batch.where(index)) from None
                if change:
                    batch.changes[index] = change
