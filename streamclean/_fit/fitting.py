"""The fit, from top to bottom."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamclean._cells import Cells, Grid, distinct
from streamclean._costs import Geometry, measure
from streamclean._errors import InfeasibleError, LimitError, SpecError
from streamclean._fit.layers import Fitted, fit_layer
from streamclean._fit.report import leading, summarise
from streamclean._fit.targets import check_trusted_group
from streamclean._histogram import Histogram, chain_reason, place
from streamclean._measures.makeup import makeup
from streamclean._measures.outside import warn_of_outside, watched
from streamclean._spec import FUNCTION, Spec, chain_obstacle, fields, within_one_side
from streamclean._table import Layer, Table
from streamclean._terminal import working


def fit(
    data: Any, spec: Spec, *, count: str | None = None, ignore: str | Sequence[str] = ()
) -> Table:
    """Find the cheapest random edit that makes the data meet the spec's constraint.

    ``data`` is a pandas, Polars or Arrow frame, any iterable of dicts, or a :class:`Histogram`.
    ``count`` names a column that says how many records each row stands for. The same data and
    spec always give the same table. It warns if columns outside the constraint reveal the group,
    other than those in ``ignore``, such as the label.

    >>> rows = [{"job": "a", "sex": "M", "n": 30}, {"job": "b", "sex": "F", "n": 10}]
    >>> fit(rows, Spec(x=["job"], y=["sex"], smoothing=0), count="n").summary.edited
    0.25
    """
    ignored = fields.names("ignore", ignore)
    data, sample = watched(data, count)
    histogram = Histogram.of(data, spec, count=count)
    with working("fitting"):
        table = refit(histogram, spec)
    table.summary, table._makeup  # noqa: B018  Writing them now lets go of the fit's arrays.
    warn_of_outside(sample, table.spec, ignored)
    return table


def refit(histogram: Histogram, spec: Spec) -> Table:
    """As :func:`fit`, but the summary, which a stream seldom reads, is written on first use."""
    if spec.cost == FUNCTION:
        raise SpecError(
            "this spec came from a table, which cannot store a cost function; "
            "give it again with spec.replace(cost=your_function)"
        )
    if reason := chain_reason(histogram, spec):
        from streamclean._fit.chain import fit_chain

        return fit_chain(histogram, spec, reason)
    try:
        return _fit_by_strata(histogram, spec)
    except LimitError as error:
        if spec.solver != "auto" or not (obstacle := chain_obstacle(spec)):
            raise
        hint = f"The chain, which takes jobs of any width, cannot take {obstacle}"
        raise LimitError(f"{error}. {hint}") from None


def _fit_by_strata(histogram: Histogram, spec: Spec) -> Table:
    cells = _with_metric(place(histogram, spec))
    check_trusted_group(cells)
    geometry = measure(cells)
    fits: list[Fitted] = []
    layers: list[Layer] = []
    for missing, part in _by_missing(cells):
        free = set(cells.grid.positions(spec.repair)) - set(missing)
        fits.append(fit_layer(part, geometry, free, missing))
        layers += [fits[-1].layer, *_standby(part, geometry, fits[-1])]
    cost = FUNCTION if callable(spec.cost) else spec.cost
    columns = {name: cells.spec.column(name) for name in spec.names}
    # Data with a constant column can be one-sided where the spec is not; other data will not be.
    solver = leading(fits).solver
    by_luck = solver == "exact" and not within_one_side(spec)
    filled = cells.spec.replace(cost=cost, solver="auto" if by_luck else solver, columns=columns)
    summary = functools.partial(summarise, cells, fits, histogram.records)
    return Table(filled, cells.grid, layers, summary, functools.partial(makeup, histogram, filled))


def _with_metric(cells: Cells) -> Cells:
    """Learn the metric if it is still to learn; the label has then done its work."""
    spec = cells.spec
    if spec.cost != "mlkr" or spec.metric is not None:
        return cells
    from streamclean._costs.mlkr import learn

    spec = spec.replace(metric=learn(cells, measure(cells)))
    kept = len(spec.names)
    grid = Grid(cells.grid.axes[:kept])
    return Cells(spec, grid, cells.codes[:kept], cells.counts, cells.notes).summed()


def _by_missing(cells: Cells) -> Iterator[tuple[tuple[int, ...], Cells]]:
    """Split the cells by which repairable columns are missing, since no repair changes that."""
    free = sorted(cells.grid.positions(cells.spec.repair))
    gaps = np.array([cells.codes[i] == cells.grid.axes[i].missing for i in free])
    if not gaps.any():
        yield (), cells
        return
    examples, pattern = distinct(gaps, len(cells.counts))
    for number, example in enumerate(examples):
        missing = tuple(column for column, gap in zip(free, gaps[:, example], strict=True) if gap)
        yield missing, cells.select(pattern == number)


def _standby(cells: Cells, geometry: Geometry, fitted: Fitted) -> list[Layer]:
    """Where given columns may change, a one-sided layer for the strata that the fit never saw."""
    layout = fitted.layout
    if not layout.free_z or not layout.free_x or layout.kept_x or cells.spec.smoothing == 0:
        return []
    with contextlib.suppress(InfeasibleError):
        return [fit_layer(cells, geometry, layout.x.columns, fitted.layer.missing, True).layer]
    return []
