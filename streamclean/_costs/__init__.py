"""What it costs to move a record from one state to another."""

from streamclean._costs.build import build_cost
from streamclean._costs.cost import Cost, FullCost, SumCost, cost_rows
from streamclean._costs.geometry import Geometry, measure

__all__ = ["Cost", "FullCost", "Geometry", "SumCost", "build_cost", "cost_rows", "measure"]
