"""Frames of every engine behind one interface. No engine is imported until its frame is seen."""

from streamclean._engines.choice import is_lazy, lazy_source, refuse_foreign, source
from streamclean._engines.interface import Batch, Edit, Lazy, Progress, Source

__all__ = [
    "Batch",
    "Edit",
    "Lazy",
    "Progress",
    "Source",
    "is_lazy",
    "lazy_source",
    "refuse_foreign",
    "source",
]
