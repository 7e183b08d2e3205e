"""The counters of a live cleaner."""

from __future__ import annotations

import dataclasses


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stats:
    """What a cleaner has done so far. It holds no value of any record."""

    seen: int
    """Records given for repair."""
    edited: int
    """Of those, the ones that changed."""
    unseen: int
    """Of those, the ones that met no table, or a table with no row for them."""
    missing: int
    """Of those, the ones with no value that may change."""
    unkeyed: int
    """Of those, the ones that lacked their key and drew from the generator."""

    learned: int
    """Records given to learn from."""
    window_records: int
    """Records now in the window."""
    late: int
    """Records left out of the window because they were older than it."""
    uncounted: int
    """Records left out of the window because they fit no cell, or their pane was full."""
    untimed: int
    """Records whose event time was missing or unreadable, and which counted as now."""

    table_id: str | None
    """The identity of the table in service."""
    refits: int
    """Tables that this cleaner fitted and put in service, its first one too."""
    failed_refits: int
    """Refits that left the old table in service, and watched files that were refused."""
    problem: str | None
    """Why records are not being repaired, or else why the last refit kept the old table."""

    drifts: int
    """Alarms of the drift monitor."""
    violation_in: float | None
    """CMI above the noise floor, in nats, of the last block of records learned."""
    violation_out: float | None
    """The same, after repair by the table that served that block."""
