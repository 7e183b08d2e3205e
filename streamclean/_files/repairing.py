"""From files, through a repairer, to files."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from streamclean._cells import UNKNOWN, Axis
from streamclean._errors import DataError, SpecError, quote
from streamclean._files.batch import Batch, located
from streamclean._files.folder import Folder, is_folder, open_each, open_folder
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output, open_output
from streamclean._files.reader import read_batches
from streamclean._files.remarks import Totals, note_missing_marks
from streamclean._files.source import Source, open_source

if TYPE_CHECKING:
    from streamclean._table import Repairer, Table


def repair_files(
    paths: Sequence[str], target: str, repairer: Repairer, key: str | None, options: ReadOptions
) -> None:
    """Repair ``paths`` into one file, into standard output, or each into a folder."""
    names = tuple(dict.fromkeys([*repairer.table.spec.names, *([key] if key else [])]))
    options = _for_table(options, repairer.table)
    for inputs, name in _targets(paths, target):
        if is_folder(inputs[0]):
            _repair_folder(Folder(inputs[0]), name, repairer, names, options)
            continue
        with open_output(name) as output:
            for path in inputs:
                with open_source(path, bar=not output.is_terminal) as source:
                    _repair(source, output, repairer, names, options)
    repairer.finish()
    for name in repairer.table.spec.repair:
        note_missing_marks(name, repairer.table._grid[name].levels, options)


def _for_table(options: ReadOptions, table: Table) -> ReadOptions:
    """A text such as ``10 001`` is a label if the table has it so, and a number otherwise."""
    spec, grid = table.spec, table._grid
    labels: dict[str, Callable[[str], bool]] = {
        name: functools.partial(_is_level, grid[name])
        for name in options.for_spec(spec).labels
        if any(isinstance(value, str) for value in grid[name].levels)
    }
    orders = {name: grid[name].levels for name in spec.repair if grid[name].kind == "ordered"}
    return dataclasses.replace(options, labels=labels, orders=orders)


def _is_level(axis: Axis, text: str) -> bool:
    code = axis.code(text)
    return code not in (UNKNOWN, axis.missing) and isinstance(axis.levels[code], str)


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


def _repair_folder(
    folder: Folder, target: str, repairer: Repairer, names: tuple[str, ...], options: ReadOptions
) -> None:
    with (
        open_folder(target, folder, options) as new,
        contextlib.closing(open_each(folder.parts)) as sources,
    ):
        for part, source in zip(folder.parts, sources, strict=True):
            with new.output(part) as output:
                _repair(source, output, repairer, names, options)


def _repair(
    source: Source, output: Output, repairer: Repairer, names: tuple[str, ...], options: ReadOptions
) -> None:
    with contextlib.closing(read_batches(source, names, options, output)) as batches:
        totals = Totals(names, repairer.table.spec, options, "taken")
        for batch in batches:
            totals.look(batch)
            for index, change in enumerate(repairer.changes_many(_records(batch, names, repairer))):
                if isinstance(change, DataError):
                    raise located(change, batch.where(index))
                if change:
                    batch.changes[index] = change
        totals.finish()


def _records(batch: Batch, names: Sequence[str], repairer: Repairer) -> list[dict[str, Any]]:
    """The first few come with every column, so that files which differ at all draw apart."""
    records = list(batch.records(names))
    if opening := list(range(min(repairer.unread, len(batch)))):
        for name, values in batch.others(opening, True).items():
            for record, value in zip(records, values, strict=False):
                record.setdefault(name, value)
    return records
