"""The fit of a chain, from top to bottom."""

from __future__ import annotations

import dataclasses

from streamclean._chain import Chain
from streamclean._errors import quote
from streamclean._fit.chain import promise, rehearsal
from streamclean._fit.chain.formulas import formulas
from streamclean._fit.chain.records import read
from streamclean._fit.chain.regression import all_chance
from streamclean._fit.chain.report import summarise
from streamclean._fit.chain.selection import Selector
from streamclean._fit.chain.steps import fit_step
from streamclean._fit.chain.targets import leaders, step_order
from streamclean._fit.chain.threads import one_blas_thread
from streamclean._fit.targets import check_trusted_group
from streamclean._histogram import Histogram
from streamclean._measures.leak import sample
from streamclean._measures.makeup import makeup
from streamclean._spec import Spec
from streamclean._table import Table
from streamclean._terminal import stages

_SUMMARISED = 10_000
"""The shares of edits in the summary come from one repair of this many records."""


def fit_chain(histogram: Histogram, spec: Spec, reason: str) -> Table:
    with one_blas_thread():
        return _fit(histogram, spec, reason)


def _fit(histogram: Histogram, spec: Spec, reason: str) -> Table:
    records = read(histogram, spec)
    cells = records.cells
    check_trusted_group(cells)
    order, sums = formulas(records, step_order(records))
    selector = Selector(records)
    folds = rehearsal.folds(cells.counts)
    parts = [*(fold.weights for fold in folds), cells.counts]
    names = [f"column {quote(cells.grid.axes[column].name)}" for column in order]
    found = [fit_step(records, selector, order, at, parts) for at in stages(names)]
    fitted = [[dataclasses.replace(s, formula=sums.get(s.column)) for s in own] for own, _ in found]
    led = leaders(records)
    *trials, chain = (
        Chain(records.groups, records.scales, tuple(steps[i] for steps in fitted), *led)
        for i in range(len(parts))
    )
    held_out = rehearsal.measure(records, list(zip(folds, trials, strict=True)))
    if held_out is not None and held_out.left is None and all_chance([d for _, d in found]):
        chain, held_out = dataclasses.replace(chain, steps=()), held_out.unrepaired()

    chain = promise.as_stored(chain, records)
    some = sample(cells.counts, _SUMMARISED)
    walked = rehearsal.repair(chain, records, some, seed=0)
    served_cmi = promise.check(chain, records, cells.codes[:, some], walked)
    summary = summarise(records, histogram.records, some, walked, held_out, served_cmi, reason)
    columns = {name: cells.spec.column(name) for name in spec.names}
    filled = cells.spec.replace(solver="chain", columns=columns)
    return Table(filled, cells.grid, chain, summary, makeup(histogram, filled))
