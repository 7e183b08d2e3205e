"""What a fit found and what its table will do."""

from __future__ import annotations

import dataclasses
import textwrap
from typing import Any

from streamclean._measures.dependence import SIGNIFICANCE

_STATUS = {
    "optimal": "proven optimal",
    "converged": "converged, not proven optimal",
    "stopped": "stopped early, not proven optimal",
}
_GROUPS_SHOWN = 12


@dataclasses.dataclass(frozen=True)
class Summary:
    """The facts of one fit. ``str(summary)`` puts them in words; docs/method.md defines them."""

    records: int
    cells: int
    strata: int
    cmi: float
    noise_floor: float
    p_value: float
    served_cmi: float
    cost: float
    edited: float
    edited_by_group: dict[str, float]
    solver: str
    reason: str
    status: str
    objective: tuple[float, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data."""
        fields = dataclasses.asdict(self)
        return {**fields, "objective": list(self.objective), "notes": list(self.notes)}

    def __str__(self) -> str:
        figures = f"CMI {self.cmi:.5f} nats, noise floor {self.noise_floor:.5f}"
        found = "found" if self.p_value < SIGNIFICANCE else "no violation found"
        groups = sorted(self.edited_by_group.items(), key=lambda item: -item[1])
        lines = [
            f"Data       {self.records:,} records in {self.cells:,} cells and {self.strata:,} "
            + ("stratum" if self.strata == 1 else "strata"),
            f"Violation  {found}: {figures}",
            f"Edits      {self.edited:.1%} of records will change",
            *(f"{share:17.1%} of {group}" for group, share in groups[:_GROUPS_SHOWN]),
        ]
        if len(groups) > _GROUPS_SHOWN:
            lines.append(f"{'':11}and less in {len(groups) - _GROUPS_SHOWN} more groups")
        lines += [
            f"Plan       {_STATUS.get(self.status, self.status)}; mean cost {self.cost:.6g}, "
            f"served CMI {self.served_cmi:.2g}",
            f"Solver     {self.solver}: {self.reason}",
        ]
        for note in self.notes:
            lines += textwrap.wrap(
                note, 96, initial_indent="Note       ", subsequent_indent=" " * 11
            )
        return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
