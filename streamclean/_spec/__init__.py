"""The spec: which independence must hold, and how records may be edited to reach it."""

from streamclean._spec.column import Column
from streamclean._spec.combinations import chain_obstacle, chain_sides, within_one_side
from streamclean._spec.learned import counted, mismatch, with_learned
from streamclean._spec.spec import FUNCTION, Spec

__all__ = [
    "FUNCTION",
    "Column",
    "Spec",
    "chain_obstacle",
    "chain_sides",
    "counted",
    "mismatch",
    "with_learned",
    "within_one_side",
]
