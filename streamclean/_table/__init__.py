"""The sampling table, and drawing repairs from it. Nothing here imports a solver or SciPy."""

from streamclean._table.cellwise import draw_cells
from streamclean._table.layer import Layer, Sparse
from streamclean._table.repairer import Repairer
from streamclean._table.summary import Summary
from streamclean._table.table import Table, load

__all__ = ["Layer", "Repairer", "Sparse", "Summary", "Table", "draw_cells", "load"]
