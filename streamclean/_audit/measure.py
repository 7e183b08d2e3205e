"""The violation in one data set: which test suits it, how sure it is, and how strong."""

from __future__ import annotations

import dataclasses

import numpy as np

from streamclean._audit import obstacles
from streamclean._audit.evidence import Evidence
from streamclean._audit.findings import ColumnLeak
from streamclean._audit.model import FEWEST_RECORDS, informed_guess, leak_of, model_test
from streamclean._audit.permutation import permutation_test
from streamclean._audit.ranking import each_alone
from streamclean._audit.results import Audit
from streamclean._audit.strata import worst_strata
from streamclean._errors import quote
from streamclean._measures.dependence import (
    SIGNIFICANCE,
    Contingency,
    cmi_by_stratum,
    entropy,
    floor_by_stratum,
    is_sparse,
    lone_group_notes,
    sides,
    tabulate,
)
from streamclean._measures.leak import Guess, Leak, guess
from streamclean._measures.variables import dealt


@dataclasses.dataclass(frozen=True)
class _Outcome:
    test: str
    p_value: float
    permutations: int
    obstacle: str | None


def measure(evidence: Evidence, tolerance: float, seed: int, *, repaired: bool) -> Audit:
    """Audit one data set in the columns of its constraint."""
    cells, names = evidence.cells, sides(evidence.spec)[0]
    table = tabulate(cells)
    cmis, floors = cmi_by_stratum(table), np.maximum(floor_by_stratum(table), 0)
    cmi, floor = float(cmis.sum()), float(floors.sum())
    columns = {name: evidence.column(name) for name in names}
    outcome, base, leak = _test(evidence, table, floor, list(columns.values()), seed)
    size = cmi - floor if outcome.test == "permutation" else leak.gain
    violated = outcome.p_value < SIGNIFICANCE and (
        size > tolerance or (outcome.test == "model" and not tolerance)
    )
    # A repair may well gather all numbers in one bin.
    binned = [] if repaired else [name for name in names if name not in evidence.fine]
    obstacle = obstacles.in_columns(cells) or obstacles.in_bins(cells, binned) or outcome.obstacle
    room = min(entropy(table, table.x), entropy(table, table.y)) - floor
    notes = [*cells.notes, *(lone_group_notes(cells, table) if outcome.test != "model" else [])]
    if violated and obstacle:
        notes.append(f"Not all could be tested: {obstacle}.")
    return Audit(
        spec=cells.spec,
        records=evidence.histogram.records,
        strata=len(table.example),
        violated=violated,
        cmi=cmi,
        noise_floor=floor,
        excess=cmi - floor,
        p_value=outcome.p_value,
        permutations=outcome.permutations,
        explained=float(np.clip((cmi - floor) / room, 0, 1)) if room > 1e-12 else 0.0,
        tolerance=tolerance,
        worst_strata=worst_strata(cells, table, cmis, floors),
        notes=(*notes, *_notes(evidence, table, repaired or obstacle is not None)),
        test=outcome.test,
        untested=None if violated else obstacle,
        leak=leak,
        columns=each_alone(base, columns)
        if len(names) > 1
        else (ColumnLeak(names[0], leak.clear, leak),),
    )


def _test(
    evidence: Evidence, table: Contingency, floor: float, columns: list[np.ndarray], seed: int
) -> tuple[_Outcome, Guess, Leak]:
    """Shuffle where that is exact, and ask the models wherever a shuffle may have missed it."""
    cells, groups, given = evidence.cells, dealt(evidence.groups()), evidence.given()
    enough = len(groups) >= FEWEST_RECORDS and groups.max() > 0
    shuffled = None
    # Inside a guessed bin of a given column, x and y can both still follow that column.
    if not enough or evidence.fine.isdisjoint(evidence.spec.given):
        p_value, permutations = permutation_test(table, np.random.default_rng(seed))
        obstacle = obstacles.to_shuffling(cells, table)
        shuffled = _Outcome("permutation", p_value, permutations, obstacle)
    coarse = evidence.fine or is_sparse(cells, table, floor)
    if shuffled and not (enough and coarse):
        base = guess(groups, given, seed=seed)
        return shuffled, base, base.adding(columns).over(base)
    if shuffled and shuffled.p_value < SIGNIFICANCE:
        base = informed_guess(groups, given, columns, seed)
        return shuffled, base, leak_of(base, columns, given)
    amounts = [evidence.column(name) for name in sides(evidence.spec)[1] if name in evidence.fine]
    found = model_test(groups, given, columns, seed, amounts)
    obstacle = obstacles.to_models(cells, found.leak, groups, found.freedom)
    if shuffled and obstacle:
        return shuffled, found.base, found.leak
    # A second look has half the room for a false alarm.
    looks = 2 if shuffled and shuffled.permutations else 1
    p_value = 1.0 if obstacle else min(looks * found.p_value, 1.0)
    return _Outcome("model", p_value, 0, obstacle), found.base, found.leak


def _notes(evidence: Evidence, table: Contingency, may_be_constant: bool) -> list[str]:
    spec, histogram, notes = evidence.spec, evidence.histogram, []
    if histogram.sampled is not None:
        notes.append(f"The figures come from a random sample of {histogram.sampled:,} records.")
    lost = [
        quote(name)
        for name in spec.names
        if name in evidence.counted_in_bins - evidence.fine and spec.column(name).edges is None
    ]
    if lost:
        notes.append(
            f"The histogram holds {', '.join(lost)} in bins, so nothing finer was tested. Audit "
            "the records to test the exact numbers."
        )
    values = table.x if sides(spec)[0] == spec.x else table.y
    if not may_be_constant and values.max() == 0 and not evidence.fine:
        names = ", ".join(map(quote, sides(spec)[0]))
        notes.append(f"Every record has the same {names}, which therefore reveals nothing.")
    return notes
