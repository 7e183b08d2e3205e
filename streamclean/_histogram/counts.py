"""What a histogram holds, in the one form that equal counts have however they arrived."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Self, TypeVar

import numpy as np

from streamclean import _limits
from streamclean._cells import distinct
from streamclean._errors import LimitError, quote
from streamclean._histogram.keys import tidied
from streamclean._histogram.margin import Margin


@dataclasses.dataclass(frozen=True)
class Sampling:
    """How counts stand to the records behind them.

    Each record had the chance ``rate`` to be counted, and ``passed`` records were not. Counts
    with a ``bound`` are thinned to that many cells whenever a sum has more. ``binned_from``
    is the size of the sample that bins were learned from, if they were.
    """

    bound: int | None = None
    rate: float = 1.0
    passed: int = 0
    binned_from: int = 0


EXACT = Sampling()


class Counts:
    """``_codes`` is (columns, cells) and ``_counts`` is (cells,): whole numbers of real records."""

    _sampling = EXACT  # Also for pickles of a release that had no samples.

    def __init__(
        self,
        margins: Iterable[Margin],
        codes: np.ndarray,
        counts: np.ndarray,
        sampling: Sampling = EXACT,
    ) -> None:
        self._margins = tuple(margins)
        self._codes = codes
        self._counts = counts
        self._sampling = sampling

    @property
    def records(self) -> int:
        """How many records were counted, with those that a sample left out."""
        return int(self._counts.sum()) + self._sampling.passed

    @property
    def sampled(self) -> int | None:
        """How many records the cells hold if those are a uniform sample, or else ``None``."""
        return int(self._counts.sum()) if self._sampling.rate < 1 else None

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        names = ", ".join(margin.name for margin in self._margins)
        held = "" if self.sampled is None else f", {self.sampled} of them sampled"
        return f"<Histogram of {names}: {self.records} records{held} in {len(self)} cells>"

    @classmethod
    def _gather(
        cls,
        margins: Sequence[Margin],
        codes: Sequence[np.ndarray],
        counts: np.ndarray,
        sampling: Sampling = EXACT,
    ) -> Self:
        """Add up equal cells, and put keys and cells in order."""
        if not counts.all():
            kept = np.flatnonzero(counts)
            codes, counts = [row[kept] for row in codes], counts[kept]
        tidy = [_tidy(margin, row) for margin, row in zip(margins, codes, strict=True)]
        example, cell = distinct([row for _, row in tidy], len(counts))
        if len(example) > _limits.CELLS:
            widest = max((margin for margin, _ in tidy), key=lambda margin: len(margin.keys))
            raise LimitError(
                f"the histogram has more occupied cells than the limit of {_limits.CELLS}; use "
                f"fewer columns or coarser bins (the widest column is {quote(widest.name)})"
            )
        totals = np.bincount(cell, counts, len(example))
        if totals.sum() + sampling.passed >= 2**53:
            raise LimitError("the counts add up to more records than the limit of 2**53")
        stacked = np.array([row[example] for _, row in tidy], np.int32)
        return cls((margin for margin, _ in tidy), stacked, totals.astype(np.int64), sampling)

    def _with(
        self, margins: Sequence[Margin], codes: Sequence[np.ndarray], counts: np.ndarray
    ) -> Self:
        """These cells, read anew or with some left out. A sample loses its share of the rest."""
        sampling = self._sampling
        if sampling.passed and (left := int(counts.sum())) < (had := int(self._counts.sum())):
            sampling = dataclasses.replace(sampling, passed=sampling.passed * left // had)
        return self._gather(margins, codes, counts, sampling)


AnyCounts = TypeVar("AnyCounts", bound=Counts)


def sample_notes(counts: Counts) -> list[str]:
    """What a summary must say of counts that rest on a sample."""
    notes, total = [], f"of the {counts.records:,} records"
    if counts.sampled is not None:
        notes.append(f"This rests on a uniform sample of {counts.sampled:,} {total}.")
    if size := counts._sampling.binned_from:
        notes.append(f"Bins were learned from a uniform sample of {size:,} {total}.")
    return notes


def _tidy(margin: Margin, codes: np.ndarray) -> tuple[Margin, np.ndarray]:
    if margin.edges is not None:
        return margin, codes
    keys, codes = tidied(margin.keys, codes)
    return margin if keys is margin.keys else dataclasses.replace(margin, keys=keys), codes
