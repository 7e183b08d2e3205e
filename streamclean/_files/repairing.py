"""From files, through a repairer, to files."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from streamclean._cells import UNKNOWN, Axis
from streamclean._errors import DataError, SpecError, quote
from streamclean._files.batch import located
from streamclean._files.folder import Folder, is_folder, open_folder
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output, open_output
from streamclean._files.reader import read_batches
from streamclean._files.source import open_source

if TYPE_CHECKING:
    from streamclean._table import Repairer, Table


def repair_files(
    paths: Sequence[str], target: str, repairer: Repairer, key: str | None, options: ReadOptions
) -> None:
    """Repair ``paths`` into one file, into standard output, or each into a folder."""
    names = tuple(dict.fromkeys([*repairer.table.spec.names, *([key] if key else [])]))
    options = dataclasses.replace(options, labels=_labels(repairer.table))
    for inputs, name in _targets(paths, target):
        if is_folder(inputs[0]):
            folder = Folder(inputs[0])
            with open_folder(name, folder, options) as new:
                for part in folder.parts:
                    with new.output(part) as output:
                        _repair(part, output, repairer, names, options)
            continue
        with open_output(name) as output:
            for path in inputs:
                _repair(path, output, repairer, names, options)


def _labels(table: Table) -> dict[str, Callable[[str], bool]]:
    """A text such as ``10 001`` is a label if the table has it so, and a number otherwise."""
    axes = [
        axis for axis in table._grid.axes if axis.edges is None and axis.name in table.spec.names
    ]
    return {
        axis.name: functools.partial(_is_level, axis)
        for axis in axes
        if any(isinstance(value, str) for value in axis.levels)
    }


def _is_level(axis: Axis, text: str) -> bool:
    code = axis.code(text)
    return code != UNKNOWN and isinstance(axis.value(code), str)


def _targets(paths: Sequence[str], target: str) -> list[tuple[Sequence[str], str]]:
    folders = list(filter(is_folder, paths))
    if folders and target == "-":
        raise SpecError(f"{folders[0]} is a folder, and is repaired into one; give -o FOLDER")
    to_folder = folders or is_folder(target) or target.endswith(("/", os.sep))
    if not to_folder or (folders and len(paths) == 1):
        return [(paths, target)]
    names = [os.path.basename(os.path.abspath(path)) for path in paths]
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
