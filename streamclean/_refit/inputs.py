"""Which inputs are new. An input is known by its content, whatever its name."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator

from streamclean._errors import DataError, StreamcleanError
from streamclean._files import ReadOptions, count_files
from streamclean._files.source import open_source
from streamclean._histogram import Histogram
from streamclean._histogram.inference import infer
from streamclean._refit.state import Source
from streamclean._spec import Spec


class Counter:
    """Counts one input after another, all in the same bins."""

    def __init__(self, spec: Spec, options: ReadOptions, column: str | None) -> None:
        self._spec, self._options, self._column = spec, options, column

    def __call__(self, name: str) -> Histogram:
        counts = count_files([name], self._spec, self._options, self._column)
        # A large first input gets bins while it is counted, before any table has fixed them.
        if any(m.edges != self._spec.column(m.name).edges for m in counts._margins):
            self._spec = infer(counts, self._spec, only_wide=True)
        return counts


@dataclasses.dataclass(frozen=True)
class Input:
    """``grew_from`` is the digest of what the same path held before it was appended to."""

    digest: str
    count: Callable[[], Histogram]
    path: str | None = None
    size: int = 0
    grew_from: str | None = None


@contextlib.contextmanager
def identified(name: str, sources: dict[str, Source], count: Counter) -> Iterator[Input]:
    """Hash an input without counting it."""
    if name != "-" and os.path.isfile(name):
        yield _file(name, sources, count)
        return
    # A pipe can be read only once.
    with tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, "input")
        with open_source(name) as source, open(copy, "wb") as stream:
            stream.writelines(iter(source.read, b""))
        try:
            yield Input(_hash(copy, 0)[0], lambda: count(copy))
        except StreamcleanError as error:
            raise type(error)(str(error).replace(copy, source.name)) from None


def _file(name: str, sources: dict[str, Source], count: Counter) -> Input:
    path = os.path.realpath(name).encode(errors="backslashreplace").decode()
    known, version = sources.get(path), _version(name)
    digest, size, opening = _hash(name, known.size if known else 0)
    grew = known is not None and 0 < known.size < size and opening == known.digest

    def count_unchanged() -> Histogram:
        counts = count(name)
        if _version(name) != version:
            raise DataError(f"{name} changed while it was read; run again once it is complete")
        return counts

    return Input(digest, count_unchanged, path, size, opening if grew else None)


def _version(name: str) -> tuple[int, ...]:
    found = os.stat(name)
    return found.st_ino, found.st_size, found.st_mtime_ns


def _hash(name: str, opening: int) -> tuple[str, int, str]:
    """The content's digest and size, and the digest of its first ``opening`` bytes."""
    whole, start, size = hashlib.sha256(), hashlib.sha256(), 0
    # Unpacked, because a gzip header holds a time: the same export twice is not the same bytes.
    with open_source(name) as source:
        if source.partition:  # Two parts of a folder may differ in nothing but their place.
            whole.update(repr(sorted(source.partition.items())).encode())
        while chunk := source.read():
            whole.update(chunk)
            start.update(chunk[: max(opening - size, 0)])
            size += len(chunk)
    return whole.hexdigest(), size, start.hexdigest()
