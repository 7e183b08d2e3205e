"""The histogram as users see it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from streamclean._histogram import stored
from streamclean._histogram.counting import count_columns, count_data, count_stream, count_tuples
from streamclean._histogram.counts import Counts
from streamclean._histogram.merging import merge
from streamclean._spec import Spec
from streamclean._storage import StrPath, read_file, write_atomically
from streamclean._values.frames import Factors


class Histogram(Counts):
    """Counts of records by cell: all that a fit needs, and small enough to send around.

    Histograms of the same columns add up, so parts of the data can be counted apart. Where the
    chain needs raw values and these fill too many cells, it holds a uniform sample; see
    :attr:`sampled`.

    >>> spec = Spec(x=["status"], y=["sex"])
    >>> monday = Histogram.of([{"status": "single", "sex": "F"}], spec)
    >>> tuesday = Histogram.of([{"status": "single", "sex": "F", "n": 4}], spec, count="n")
    >>> monday + tuesday
    <Histogram of status, sex: 5 records in 1 cells>
    """

    @staticmethod
    def of(data: Any, spec: Spec, *, count: str | None = None) -> Histogram:
        """Count a data frame or an iterable of dicts.

        ``count`` names a column that says how many records each row stands for.
        """
        return count_data(Histogram, data, spec, count)

    def __add__(self, other: Histogram) -> Histogram:
        return merge([self, other]) if isinstance(other, Histogram) else NotImplemented

    def __radd__(self, other: int) -> Histogram:
        return self if other == 0 else NotImplemented  # For the built-in `sum`.

    def to_bytes(self) -> bytes:
        """The contents of a histogram file."""
        return stored.to_bytes(self)

    @staticmethod
    def from_bytes(data: bytes, *, source: str = "the data") -> Histogram:
        """Read what :meth:`to_bytes` wrote. ``source`` names it in errors."""
        return stored.from_bytes(Histogram, data, source)

    def save(self, path: StrPath) -> None:
        """Write a histogram file, whole or not at all."""
        write_atomically(path, self.to_bytes())

    @staticmethod
    def load(path: StrPath) -> Histogram:
        """Read a histogram file."""
        return Histogram.from_bytes(read_file(path), source=str(path))


def count_rows(rows: Sequence[tuple[Any, ...]], spec: Spec) -> Histogram:
    """Count raw tuples of a live stream exactly, leaving out those that do not fit the spec."""
    return count_tuples(Histogram, rows, spec)


def count_factors(columns: Sequence[Factors], spec: Spec) -> Histogram:
    """The same for rows that are given by column."""
    return count_columns(Histogram, columns, spec)


def count_batches(
    batches: Iterable[list[Factors]], spec: Spec, count: str | None = None
) -> Histogram:
    """Count in one pass. A batch has a column for each of ``counted(spec)``, and then ``count``."""
    return count_stream(Histogram, batches, spec, count)


def from_payload(payload: Any) -> Histogram:
    """Read a payload of any version; call it inside ``_storage.unpack``, which words the errors."""
    return stored.from_payload(Histogram, payload)
