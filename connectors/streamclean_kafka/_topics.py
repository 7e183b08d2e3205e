"""The topics of one worker."""

from __future__ import annotations

import dataclasses
import re

from streamclean import SpecError
from streamclean._inner import quote
from streamclean_kafka._clients import Client, Interrupted

_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")


@dataclasses.dataclass(frozen=True)
class Topics:
    input: str
    output: str
    dead_letter: str | None
    timestamps: str = "keep"
    """Of the output: ``keep`` the input's, or stamp each message ``now``."""

    def __post_init__(self) -> None:
        if self.timestamps not in ("keep", "now"):
            raise SpecError(f"timestamps must be keep or now, not {quote(self.timestamps)}")
        roles: dict[str, str] = {}
        for role, name in self._by_role().items():
            check_name(name, f"the {role} topic")
            if roles.setdefault(name, role) != role:
                raise SpecError(
                    f"the {roles[name]} and {role} topics are both {quote(name, 250)}; "
                    "give each a topic of its own"
                )

    def partitions(self, client: Client) -> dict[str, int]:
        """Ask the broker for each topic's number of partitions."""
        counts = {}
        for role, name in self._by_role().items():
            counts[name] = client.partitions(name)
            if not counts[name]:
                raise Interrupted(f"the {role} topic {quote(name, 250)} does not exist; create it")
        return counts

    def _by_role(self) -> dict[str, str]:
        roles = {"input": self.input, "output": self.output}
        return roles if self.dead_letter is None else {**roles, "dead-letter": self.dead_letter}


def check_name(name: object, what: str) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name in (".", ".."):
        raise SpecError(
            f"{what} cannot be {quote(name)}; a topic's name is up to 249 letters, digits, "
            "dots, dashes and underscores"
        )
