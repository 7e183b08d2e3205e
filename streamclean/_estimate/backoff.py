"""Coarser strata, which serve records from strata that the fit never saw."""

from __future__ import annotations

import numpy as np

from streamclean._cells import ANY, distinct

_LEAST_RECORDS = 5


def coarser_strata(
    mass: np.ndarray, strata: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drop the given columns one at a time, from the last, down to none.

    ``mass`` is (x, groups, strata) with every group present, and ``strata`` is (columns, strata)
    in lexicographic order. Returns the coarser strata's mass and codes, and for each a stratum
    that lies in it.
    """
    sizes = mass.sum(0)
    totals = sizes.sum(0)
    # Every group is averaged over the same strata, so that merging them invents no dependence.
    conditional = mass * (totals / sizes)
    example = np.arange(strata.shape[1])
    masses, codes, examples = [], [], []
    for depth in reversed(range(len(strata))):
        prefix = distinct(strata[:depth, example], len(example))[1]
        starts = np.flatnonzero(np.diff(prefix, prepend=-1))
        conditional, sizes, totals = (
            np.add.reduceat(array, starts, axis=-1) for array in (conditional, sizes, totals)
        )
        example = example[starts]
        kept = (totals >= _LEAST_RECORDS) | (depth == 0)
        masses.append((conditional * (sizes / totals))[:, :, kept])
        codes.append(
            np.where(np.arange(len(strata))[:, None] < depth, strata[:, example[kept]], ANY)
        )
        examples.append(example[kept])
    return np.concatenate(masses, -1), np.concatenate(codes, -1), np.concatenate(examples)
