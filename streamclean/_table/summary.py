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
_SHOWN = 12

_NATS_TO_SHOW = 20
"""Over all held-out records. The trees seldom learn a difference that is worth less."""

WARNING = "Warning: "
"""Opens a note that doubts the repair."""


@dataclasses.dataclass(frozen=True)
class HeldOut:
    """How well the group could be guessed in records that the chain was not fitted to.

    A leak is in nats, with its standard error. The others are shares of records guessed right:
    from the given columns alone, with the raw columns, and with the repaired ones.
    """

    records: int
    leak_before: float
    error_before: float
    leak_after: float
    error_after: float
    guessed_without: float
    guessed_before: float
    guessed_after: float

    @property
    def resolution(self) -> float:
        """The least leak after repair that would show. Trees that find nothing have no error."""
        return max(3 * self.error_after, 0.001, _NATS_TO_SHOW / max(self.records, 1))

    @property
    def remains(self) -> bool:
        """Whether the leak after repair is beyond chance."""
        return self.leak_after > max(3 * self.error_after, 0.001)

    @property
    def left(self) -> float | None:
        """The leak after over the leak before, if there was one to speak of."""
        clear = self.leak_before > max(3 * self.error_before, 0.001)
        return max(self.leak_after, 0.0) / self.leak_before if clear else None

    def unrepaired(self) -> HeldOut:
        """The same for a chain that edits nothing."""
        return dataclasses.replace(
            self,
            leak_after=self.leak_before,
            error_after=self.error_before,
            guessed_after=self.guessed_before,
        )

    def lines(self) -> list[str]:
        if self.left is not None:
            found = f"{self.left:.1%} left"
        else:
            found = "some after the repair" if self.remains else "none to measure"
        return [
            f"Leak       {found}, in {self.records:,} held-out records: from "
            f"{self.leak_before:z.3f} to {self.leak_after:z.3f} nats",
            f"{'':11}the group is guessed right in {self.guessed_before:.1%} before and "
            f"{self.guessed_after:.1%} after; without these columns, {self.guessed_without:.1%}",
        ]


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
    edited_by_column: dict[str, float] | None = None
    held_out: HeldOut | None = None

    @property
    def leak_left(self) -> float | None:
        """For a chain: the share of the leak that is left in held-out records."""
        return None if self.held_out is None else self.held_out.left

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data. Those that only a chain has are left out for others."""
        fields = {name: v for name, v in dataclasses.asdict(self).items() if v is not None}
        if self.held_out is not None:
            fields["leak_left"] = self.leak_left
        return {**fields, "objective": list(self.objective), "notes": list(self.notes)}

    def __str__(self) -> str:
        lines = self._of_plan() if self.edited_by_column is None else self._of_chain()
        lines.append(f"Solver     {self.solver}: {self.reason}")
        for note in self.notes:
            head = "Warning" if note.startswith(WARNING) else "Note"
            text = note.removeprefix(WARNING)
            lines += textwrap.wrap(
                text[:1].upper() + text[1:] if head == "Warning" else text,
                96,
                initial_indent=f"{head:11}",
                subsequent_indent=" " * 11,
            )
        return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)

    def _of_plan(self) -> list[str]:
        figures = f"CMI {self.cmi:.5f} nats, noise floor {self.noise_floor:.5f}"
        found = "found" if self.p_value < SIGNIFICANCE else "no violation found"
        return [
            f"Data       {self.records:,} records in {self.cells:,} cells and {self.strata:,} "
            + ("stratum" if self.strata == 1 else "strata"),
            f"Violation  {found}: {figures}",
            *self._edits(),
            f"Plan       {_STATUS.get(self.status, self.status)}; mean cost {self.cost:.6g}, "
            f"served CMI {self.served_cmi:.2g}",
        ]

    def _of_chain(self) -> list[str]:
        return [
            f"Data       {self.records:,} records",
            *(self.held_out.lines() if self.held_out else ["Leak       not measured"]),
            *self._edits(),
            *_shares(self.edited_by_column or {}, "in", "columns"),
        ]

    def _edits(self) -> list[str]:
        by_group = _shares(self.edited_by_group, "of", "groups")
        return [f"Edits      {self.edited:.1%} of records will change", *by_group]


def _shares(shares: dict[str, float], word: str, what: str) -> list[str]:
    most = sorted(shares.items(), key=lambda item: -item[1])
    lines = [f"{share:17.1%} {word} {name}" for name, share in most[:_SHOWN]]
    if len(most) > _SHOWN:
        lines.append(f"{'':11}and less in {len(most) - _SHOWN} more {what}")
    return lines
