"""Sparse counts of records by cell. Nothing after the histogram sees a record."""

from streamclean._histogram.counting import count_rows
from streamclean._histogram.histogram import Histogram, conform, merge
from streamclean._histogram.inference import crowded, trim
from streamclean._histogram.placing import place
from streamclean._histogram.stored import from_payload, to_payload

__all__ = [
    "Histogram",
    "conform",
    "count_rows",
    "crowded",
    "from_payload",
    "merge",
    "place",
    "to_payload",
    "trim",
]
