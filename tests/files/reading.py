"""Read and edit files through the one reader, without a table."""

import contextlib

from streamclean._files import ReadOptions, read_rows
from streamclean._files.output import open_output
from streamclean._files.reader import read_batches
from streamclean._files.source import open_source


def read(path, names, **options):
    return list(read_rows([path], names, ReadOptions(**options)))


def edit(path, names, swaps, target=None, **options):
    """Replace values of the first of ``names`` as ``swaps`` says, and return the output's path."""
    target = target or path.with_name("edited-" + path.name)
    with (
        open_output(target) as output,
        open_source(path) as source,
        contextlib.closing(read_batches(source, names, ReadOptions(**options), output)) as batches,
    ):
        for batch in batches:
            for index, value in enumerate(batch.columns[0]):
                if value in swaps:
                    batch.changes[index] = {names[0]: swaps[value]}
    return target
