"""Limits past which a job is refused before it takes the memory. See docs/limits.md."""

COLUMNS = 200
"""Columns in one constraint."""

LEVELS = 1_000
"""Levels, or bins, in one column."""

CELLS = 5_000_000
"""Occupied cells in one histogram."""

PLAN_ROWS = 20_000_000
"""Strata times groups times states: the rows of one plan."""

PLAN_ENTRIES = 50_000_000
"""Entries of a cost matrix or a kernel that is held whole."""

RECORD_BYTES = 16 * 2**20
"""One line of a file, or one Kafka value."""

NESTING = 100
"""Depth of arrays and objects in one record."""

SPEC_BYTES = 16 * 2**20
"""A spec file."""

UNPACKED_BYTES = 2**30
"""What a table, histogram or window file may unpack to."""
