"""What a worker reports of itself."""

from __future__ import annotations

import dataclasses


@dataclasses.dataclass(frozen=True, kw_only=True)
class WorkerStats:
    """A worker's counters since it started. They hold no value of any record."""

    records: int
    """Messages committed, tombstones and dead letters included."""
    edited: int
    """Of those, the ones that changed."""
    dead_letters: int
    """Of those, the ones that went to the dead-letter topic."""
    unseen: int
    """Records that met no table, or a table with no row for them. A replay counts again."""
    missing: int
    """Records with no value that may change, as after a rename. A replay counts again."""
    skipped: int = 0
    """Offsets of the input that were deleted before the group read them."""
    reconnects: int
    """Faults after which the worker connected anew."""

    partitions: int
    """Partitions of the input that this worker holds."""
    lag: int
    """Offsets in those partitions that it has yet to read."""
    healthy: bool
    """Whether it is in its group and polling, with no fault outstanding."""
    problem: str | None = None
    """Why records may be passing unrepaired, or a refit is held back, for as long as that lasts."""

    table_id: str | None
    """The table in service."""
    table_age: float | None
    """Seconds since that table went into service."""
    swaps: int
    """Times that a new table went into service while the worker ran."""
    failed_swaps: int
    """Refits that failed, and tables that were refused."""
    violation_in: float | None
    """CMI above the noise floor, in nats, of the last block of up to 5,000 records."""
    violation_out: float | None
    """The same, after repair by the table that served that block."""
