"""Refits that a scheduler runs: a window of input files on disk, and tables to roll back to."""

from streamclean._refit.job import Job, Outcome, refit, roll_back
from streamclean._refit.store import Store

__all__ = ["Job", "Outcome", "Store", "refit", "roll_back"]
