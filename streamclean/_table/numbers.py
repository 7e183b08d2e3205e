"""Which columns a table knows as plain numbers."""

from __future__ import annotations

from streamclean._spec import Spec
from streamclean._table.table import Table


def plain_numbers(spec: Spec, table: Table | None) -> frozenset[str]:
    """The columns that hold numbers, and neither dates nor text, in ``table`` or else ``spec``.

    A source that can give either a date or the number that it is stored as must give these the
    number.

    >>> plain_numbers(Spec(x=["day"], y=["y"], columns={"day": {"edges": [18_000]}}), None)
    frozenset({'day'})
    """

    def is_plain(name: str) -> bool:
        if table is None:
            column = spec.column(name)
            dated, edges, levels = column.unit is not None, column.edges, column.order or ()
        else:
            axis = table._grid[name]
            dated, edges, levels = axis.dated, axis.edges, axis.levels
        return not dated and (edges is not None or (bool(levels) and str not in map(type, levels)))

    return frozenset(filter(is_plain, spec.names))
