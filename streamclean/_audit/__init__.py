"""Whether data obeys a constraint, and what a repair did to it."""

from streamclean._audit.results import Audit
from streamclean._audit.run import audit

__all__ = ["Audit", "audit"]
