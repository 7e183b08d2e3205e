"""Capuchin's three repairs (Salimi et al., "Interventional Fairness", 2019).

Each inserts and deletes records until one stratum's counts, of shape (x, y), have rank one.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from pysat.examples.rc2 import RC2Stratified
from pysat.formula import WCNF

Rule = Callable[[np.ndarray], np.ndarray]

WEIGHT = "weight"


def independent_coupling(counts: np.ndarray) -> np.ndarray:
    """The product of the two marginals."""
    return np.outer(counts.sum(1), counts.sum(0)) / counts.sum()


def matrix_factorisation(counts: np.ndarray) -> np.ndarray:
    """The nearest rank-one matrix in Euclidean norm, scaled to the stratum's size.

    The leading singular vectors of counts can be taken non-negative, so they are the exact
    optimum that an iterative non-negative factorisation approaches.
    """
    left, _, right = np.linalg.svd(counts, full_matrices=False)
    product = np.outer(abs(left[:, 0]), abs(right[0]))
    return product * (counts.sum() / product.sum())


def maxsat(counts: np.ndarray) -> np.ndarray:
    """The fewest insertions and deletions that give a multivalued dependency.

    Capuchin numbers the copies of each record, and asks that the pairs of (x, copy) and y form a
    product. Its clauses range over pairs of records. Here one variable keeps each row and one each
    column of that product, and copies that occur with the same y share a weighted row: the same
    optimum, from a formula small enough for the whole data set.
    """
    if 1 in counts.shape:
        return counts
    width = counts.shape[1]
    columns, fresh = range(1, width + 1), itertools.count(width + 1)
    formula, rows = WCNF(), []
    for x, own in enumerate(counts):
        for low, high in itertools.pairwise(np.unique([0, *own]).tolist()):
            row = next(fresh)
            rows.append((x, row, high - low))
            for column, present in zip(columns, own >= high, strict=True):
                record = next(fresh)
                formula.extend([[-record, row], [-record, column], [record, -row, -column]])
                formula.append([record if present else -record], weight=int(high - low))
    with RC2Stratified(formula, exhaust=True, minz=True) as solver:
        true = set(solver.compute())
    copies = np.zeros(len(counts))
    for x, row, weight in rows:
        copies[x] += weight * (row in true)
    return np.outer(copies, [column in true for column in columns])


def reweigh(
    cells: pd.DataFrame, x: Sequence[str], y: Sequence[str], given: Sequence[str], rule: Rule
) -> pd.DataFrame:
    """The repaired database, as distinct records with a ``WEIGHT`` that is not rounded.

    A column outside the constraint keeps its distribution within each cell. In a cell that the
    repair creates, it takes the distribution that it has with the same x in the stratum.
    """
    names = [*given, *x, *y]
    sizes = cells.groupby(names).size().reset_index(name=WEIGHT)
    codes = [sizes.groupby(list(side)).ngroup().to_numpy() for side in (x, y)]
    values, weights, found = sizes[names].to_numpy(), sizes[WEIGHT].to_numpy(), []
    for members in sizes.groupby(list(given)).indices.values():
        (_, xs, row), (_, ys, column) = (np.unique(c[members], True, True) for c in codes)
        counts = np.zeros((len(xs), len(ys)), int)
        counts[row, column] = weights[members]
        repaired = rule(counts)
        i, j = np.nonzero(repaired > 1e-12)
        left, right = values[members[xs[i]], : -len(y)], values[members[ys[j]], -len(y) :]
        found.append(np.column_stack([left, right, repaired[i, j]]))
    result = pd.DataFrame(np.concatenate(found), columns=[*names, WEIGHT])
    return _with_other_columns(result.astype(dict.fromkeys(names, int)), cells, names, [*given, *x])


def _with_other_columns(
    result: pd.DataFrame, cells: pd.DataFrame, names: list[str], fallback: list[str]
) -> pd.DataFrame:
    others = [name for name in cells if name not in names]
    if not others:
        return result
    seen = result.set_index(names).index.isin(cells.set_index(names).index)
    parts = []
    for part, keys in ((result[seen], names), (result[~seen], fallback)):
        shares = cells.groupby(keys)[others].value_counts(normalize=True).reset_index()
        parts.append(part.merge(shares, on=keys))
    joined = pd.concat(parts, ignore_index=True)
    joined[WEIGHT] *= joined.pop("proportion")
    return joined


def redraw(
    cells: pd.DataFrame, source: pd.DataFrame, x: Sequence[str], given: Sequence[str], seed: int
) -> pd.DataFrame:
    """The independent coupling as an edit: x comes from a record of ``source`` in the same stratum.

    In a stratum that ``source`` lacks, it comes from any record.
    """
    rng = np.random.default_rng(seed)
    pools = source.groupby(list(given)).indices
    donors = rng.integers(len(source), size=len(cells))
    for stratum, members in cells.groupby(list(given)).indices.items():
        if stratum in pools:
            donors[members] = rng.choice(pools[stratum], len(members))
    return cells.assign(**{name: source[name].to_numpy()[donors] for name in x})
