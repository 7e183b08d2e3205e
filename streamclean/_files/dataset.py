"""Files as the data of an audit."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from shutil import copyfileobj
from typing import Any

from streamclean._files.counting import count_files, is_stored, read_rows
from streamclean._files.folder import has_moved_records
from streamclean._files.options import ReadOptions
from streamclean._files.sampling import Sample
from streamclean._histogram import Histogram
from streamclean._spec import Spec


@dataclasses.dataclass(frozen=True)
class Files:
    """Data files and saved histograms, read as one."""

    paths: Sequence[str]
    options: ReadOptions
    count: str | None

    def histogram(self, spec: Spec, sample: Sample | None = None) -> Histogram:
        return count_files(self.paths, spec, self.options, self.count, sample)

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]] | None:
        if self.count is not None or any(map(is_stored, self.paths)):
            return None
        if has_moved_records(self.paths):  # They cannot be paired with the raw ones by position.
            return None
        return read_rows(self.paths, names, self.options)

    @contextlib.contextmanager
    def rereadable(self) -> Iterator[Files]:
        """The same data, with each pipe copied to a temporary file."""
        with tempfile.TemporaryDirectory(prefix="streamclean-") as folder:
            paths = list(self.paths)
            for i, path in enumerate(self.paths):
                if path == "-" or not (os.path.isfile(path) or os.path.isdir(path)):
                    paths[i] = os.path.join(folder, f"piped input {i + 1}")
                    with contextlib.ExitStack() as stack, open(paths[i], "wb") as copy:
                        pipe = None if path == "-" else stack.enter_context(open(path, "rb"))
                        copyfileobj(pipe or sys.stdin.buffer, copy)
            yield dataclasses.replace(self, paths=paths)
