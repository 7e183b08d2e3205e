"""The fleet's table, taken off its board and checked."""

from __future__ import annotations

from streamclean import FormatError, LimitError, Spec, SpecError, Table
from streamclean._inner import mismatch, quote
from streamclean_kafka._fleet.board import Board
from streamclean_kafka._fleet.formats import HOLD, TABLE, hold_from_bytes


def read_table(board: Board, spec: Spec) -> Table | None:
    """The table on ``board``, if any. One that must be refused is a ``SpecError``, safe to log."""
    source = f"the table on {quote(board.topic, 250)}"
    try:
        data = board.get(TABLE)
        table = None if data is None else Table.from_bytes(data, source=source)
    except (FormatError, LimitError):
        # Their words may quote the levels in a table, which are values of records.
        raise SpecError(f"{source} is damaged, too new or no table at all") from None
    if table is not None and (difference := mismatch(spec, table.spec, strict=True)):
        raise SpecError(f"{source} is for another spec: {difference}")
    return table


def read_hold(board: Board, table: Table | None) -> str | None:
    """Why the refit holds back the table after this one, if it does."""
    try:
        data = board.get(HOLD)
        return None if data is None else hold_from_bytes(data, table.id if table else None)
    except (FormatError, LimitError):
        return None  # It is only a notice, and the refit's log has it too.
