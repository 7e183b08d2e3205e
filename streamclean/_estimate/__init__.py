"""From counts to the distribution that the plan is made for."""

from streamclean._estimate.backoff import coarser_strata
from streamclean._estimate.smoothing import estimate

__all__ = ["coarser_strata", "estimate"]
