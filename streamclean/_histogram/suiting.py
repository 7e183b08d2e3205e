"""Whether a job is one for the chain, which reads raw values and learns its own bins."""

from __future__ import annotations

from streamclean._histogram.histogram import Histogram
from streamclean._spec import Spec


def chain_reason(histogram: Histogram, spec: Spec) -> str | None:
    """Why the chain is to fit these counts, or ``None`` if a plan by strata serves better."""
    return "the spec names it" if spec.solver == "chain" else None
