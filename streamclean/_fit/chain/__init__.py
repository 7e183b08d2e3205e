"""Fit a chain: a model of each column given the group, the given columns and those before it."""

from streamclean._fit.chain.assembly import fit_chain

__all__ = ["fit_chain"]
