"""Sparse counts of records by cell. Nothing after the histogram sees a record."""

from streamclean._histogram.counting import bounded, sample_cells
from streamclean._histogram.counts import sample_notes
from streamclean._histogram.histogram import (
    Histogram,
    count_batches,
    count_factors,
    count_rows,
    from_payload,
)
from streamclean._histogram.inference import crowded, trim
from streamclean._histogram.merging import merge
from streamclean._histogram.placing import place
from streamclean._histogram.reshaping import conform
from streamclean._histogram.sampling import sample_records
from streamclean._histogram.stored import payload_version, to_payload
from streamclean._histogram.suiting import chain_reason

__all__ = [
    "Histogram",
    "bounded",
    "chain_reason",
    "conform",
    "count_batches",
    "count_factors",
    "count_rows",
    "crowded",
    "from_payload",
    "merge",
    "payload_version",
    "place",
    "sample_cells",
    "sample_notes",
    "sample_records",
    "to_payload",
    "trim",
]
