"""From a histogram to a table: the one function behind every fit and refit."""

from streamclean._fit.fitting import fit, refit

__all__ = ["fit", "refit"]
