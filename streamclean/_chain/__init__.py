"""The chain as a table holds it: one step for each column, and how to walk the steps.

Nothing here imports a solver or SciPy. Fitting one is the job of ``_fit.chain``.
"""

from streamclean._chain.batch import Walked, Weigher, walk
from streamclean._chain.model import Bound, Chain, Context, Formula, Step, Taboo, Term, Tie
from streamclean._chain.scale import Scale
from streamclean._chain.single import Walker

__all__ = [
    "Bound",
    "Chain",
    "Context",
    "Formula",
    "Scale",
    "Step",
    "Taboo",
    "Term",
    "Tie",
    "Walked",
    "Walker",
    "Weigher",
    "walk",
]
