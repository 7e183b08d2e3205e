"""Files as data that comes with a sample of all its columns."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from streamclean._files import Files, Sample
from streamclean._histogram import Histogram
from streamclean._measures.records import SAMPLE, Records, from_columns
from streamclean._spec import Spec


@dataclasses.dataclass(frozen=True)
class SampledFiles:
    """Files, of which up to ``limit`` whole records are kept while they are counted."""

    files: Files
    limit: int = SAMPLE

    def read(self, spec: Spec) -> tuple[Histogram, Records | None]:
        sample = Sample(self.limit)
        histogram = self.files.histogram(spec, sample)
        if not sample.complete:
            return histogram, None
        columns = sample.columns()
        return histogram, from_columns(columns, sample.records, self.files.count, self.limit)

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]] | None:
        return self.files.rows(names)
