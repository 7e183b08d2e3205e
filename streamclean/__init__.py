"""Make live data obey a conditional independence, by optimal transport.

>>> import streamclean
>>> rows = [{"status": "married", "sex": "M"}] * 30 + [{"status": "single", "sex": "F"}] * 10
>>> table = streamclean.fit(rows, streamclean.Spec(x=["status"], y=["sex"], smoothing=0))
>>> streamclean.Repairer(table).repair({"status": "single", "sex": "F", "name": "Ada"})
{'status': 'married', 'sex': 'F', 'name': 'Ada'}
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from streamclean._errors import (
    DataError,
    FitError,
    FormatError,
    InfeasibleError,
    LimitError,
    SpecError,
    StreamcleanError,
    StreamcleanWarning,
    UnseenError,
)
from streamclean._version import __version__ as __version__

if TYPE_CHECKING:
    from streamclean._audit import Audit, Scan, audit, scan
    from streamclean._demo.samples import sample
    from streamclean._fit import fit
    from streamclean._histogram import Histogram
    from streamclean._spec import Spec
    from streamclean._table import Repairer, Table, load

__all__ = [
    "Audit",
    "DataError",
    "FitError",
    "FormatError",
    "Histogram",
    "InfeasibleError",
    "LimitError",
    "Repairer",
    "Scan",
    "Spec",
    "SpecError",
    "StreamcleanError",
    "StreamcleanWarning",
    "Table",
    "UnseenError",
    "audit",
    "fit",
    "load",
    "sample",
    "scan",
]

# Imported on first use, so that a process which only repairs never loads a solver.
_HOMES = {
    "Audit": "_audit",
    "audit": "_audit",
    "Scan": "_audit",
    "scan": "_audit",
    "sample": "_demo.samples",
    "fit": "_fit",
    "Histogram": "_histogram",
    "Spec": "_spec",
    "Repairer": "_table",
    "Table": "_table",
    "load": "_table",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamclean' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"streamclean.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
