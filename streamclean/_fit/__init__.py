"""From a histogram to a table: the one function behind every fit and refit."""

from streamclean._fit.fit import fit

__all__ = ["fit"]
