"""An audit's findings, with the ways to show them."""

from __future__ import annotations

import dataclasses
from typing import Any

from streamclean._audit.findings import Findings, plain
from streamclean._audit.page import render
from streamclean._audit.report import report


@dataclasses.dataclass(frozen=True, repr=False)
class Audit(Findings):
    """The result of :func:`streamclean.audit`. ``str()`` gives it in plain words."""

    @property
    def passed(self) -> bool:
        """What ``--check`` asks: the (repaired) data was tested, and no violation was found."""
        return not self.final.violated and self.final.untested is None

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, as ``streamclean audit --json`` prints them."""
        return dict(plain(self))

    def to_html(self) -> str:
        """One self-contained page, with charts."""
        return render(self)

    def __str__(self) -> str:
        return report(self)

    def __repr__(self) -> str:
        return (
            f"<Audit violated={self.violated}{' untested' if self.untested else ''} "
            f"cmi={self.cmi:.5g} noise_floor={self.noise_floor:.5g} p_value={self.p_value:.3g}>"
        )
