"""What keeps an audit from testing. Finding nothing means nothing if nothing could be found."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from streamclean._audit.strata import name_cell, number_cells
from streamclean._cells import Cells, distinct
from streamclean._errors import quote
from streamclean._measures.dependence import SIGNIFICANCE, Contingency, sides
from streamclean._measures.leak import Leak
from streamclean._values.levels import number

_FEWEST_OTHERS = 5
_SIZEABLE = 0.05
_LEAST_DOUBT = 0.03
_CERTAIN_AUC = 0.995
_FEWEST_FREE = 30
_MANY_NUMBERS = 20


def in_columns(cells: Cells) -> str | None:
    """A column with nothing in it, one group only, or a group with nothing to compare."""
    return next(_in_columns(cells), None)


def in_bins(cells: Cells, names: list[str]) -> str | None:
    """One of the columns ``names`` whose numbers differ, and all lie in one of its bins."""
    for name in names:
        axis = cells.grid[name]
        filled = [code for code, values in enumerate(axis.values) if values]
        if len(filled) == 1 and len(set(axis.values[filled[0]])) > _MANY_NUMBERS:
            return (
                f"every value of column {quote(name)} lies in one bin ({axis.label(filled[0])}), "
                "inside which nothing is compared; give other edges, or none"
            )
    return None


def to_shuffling(cells: Cells, table: Contingency) -> str | None:
    """Too few records share a stratum with another group for any shuffle to be unlikely."""
    from scipy.special import gammaln

    values, groups = sides(cells.spec)
    group = table.y if groups == cells.spec.y else table.x
    filled = np.any([_filled(cells, name) for name in values], axis=0)
    # Gaps in the columns that may change are part of the stratum.
    own = filled[table.example][table.stratum] | (set(cells.spec.repair) != set(values))
    first, pair = distinct([table.stratum[own], group[own]], int(own.sum()))
    counts, stratum = np.bincount(pair, table.counts[own]), table.stratum[own][first]
    sizes, largest = np.bincount(stratum, counts), np.zeros(len(table.example))
    np.maximum.at(largest, stratum, counts)
    others = int(counts.sum() - largest.sum())
    shuffles = gammaln(sizes + 1).sum() - gammaln(counts + 1).sum()
    if others >= _FEWEST_OTHERS and shuffles > -math.log(SIGNIFICANCE):
        return None
    if not cells.spec.given or _others(np.bincount(group, table.counts)) < _FEWEST_OTHERS:
        return f"too few records differ in {_quoted(groups)} for any violation to show"
    return _nothing_to_compare(cells)


def to_models(cells: Cells, leak: Leak, groups: np.ndarray, freedom: int) -> str | None:
    """The given columns leave no doubt of the group, or they name each record."""
    if _others(np.bincount(groups)) < _FEWEST_OTHERS:
        names = _quoted(sides(cells.spec)[1])
        return f"too few records differ in {names} for any violation to show"
    return _nothing_to_compare(cells) if freedom < _FEWEST_FREE or settled(leak, groups) else None


def settled(leak: Leak, groups: np.ndarray) -> bool:
    """Whether the given columns alone all but fix the group."""
    missed = round((1 - leak.base_accuracy) * leak.records)
    least = max(_FEWEST_OTHERS, _LEAST_DOUBT * _others(np.bincount(groups)))
    return missed < least or leak.base_auc > _CERTAIN_AUC


def _others(sizes: np.ndarray) -> float:
    return float(sizes.sum() - sizes.max())


def _nothing_to_compare(cells: Cells) -> str:
    fixed = _quoted(cells.spec.given) or "which values are missing"
    return (
        f"records that agree in {fixed} hardly ever differ in {_quoted(sides(cells.spec)[1])}, so "
        "there is nothing to compare; name fewer given columns, or bring more records"
    )


def _in_columns(cells: Cells) -> Iterator[str]:
    values, groups = sides(cells.spec)
    for name in cells.spec.names:
        if not _filled(cells, name).any():
            yield (
                f"column {quote(name)} is empty: in every record it is blank, null or a mark of a "
                "missing value; check that it is the right column, and what feeds it"
            )
    examples, group = number_cells(cells, groups)
    if len(examples) == 1:
        yield (
            f"every record has the same {_quoted(groups)} ({quote(name_cell(cells, groups, 0))}), "
            "so there is no other group to compare with"
        )
    sizes = np.bincount(group, cells.counts)
    for name in values:
        known = np.bincount(group, _filled(cells, name)) > 0
        absent = ~known & ((sizes >= _SIZEABLE * sizes.sum()) | (known.sum() < 2))
        for example in examples[absent]:
            # Records with no group and no value are blank rows, and no group at all.
            if known.sum() < 2 or any(_filled(cells, own)[example] for own in groups):
                yield (
                    f"column {quote(name)} is empty in every record of the group "
                    f"{quote(name_cell(cells, groups, example))}, which cannot be compared"
                )


def _filled(cells: Cells, name: str) -> np.ndarray:
    """Whether each cell has a value. Text such as NA is none, if the column holds nothing else."""
    axis, codes = cells.grid[name], cells.codes[cells.grid.positions([name])[0]]
    if len(axis.levels) <= 2 and all(number(level) is None for level in axis.levels):
        return np.zeros(len(codes), bool)
    return codes != axis.missing


def _quoted(names: tuple[str, ...]) -> str:
    more = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return ", ".join(map(quote, names[:4])) + more
