"""From a record's values to its cell in the grid of the constraint's columns."""

from streamclean._cells.axis import Axis
from streamclean._cells.grid import Cells, Grid, distinct
from streamclean._cells.lexicon import UNKNOWN
from streamclean._cells.rows import row_reader
from streamclean._cells.space import ANY, Space
from streamclean._values.levels import level

__all__ = ["ANY", "UNKNOWN", "Axis", "Cells", "Grid", "Space", "distinct", "level", "row_reader"]
