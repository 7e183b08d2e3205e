"""Whether data obeys a constraint, what a repair did to it, and which columns need one."""

from streamclean._audit.results import Audit
from streamclean._audit.run import audit
from streamclean._audit.scanning import Scan, scan

__all__ = ["Audit", "Scan", "audit", "scan"]
