"""Pieces of the benchmarks' page."""

import os
import platform
import textwrap
from collections.abc import Iterable, Sequence
from importlib.metadata import version

import pandas as pd

Claim = tuple[str, str, bool | None]
"""What is claimed, the figure, and whether the claim is met; ``None`` if it sets no target."""


def section(heading: str, *blocks: str) -> str:
    """A heading, then tables as they are and prose rewrapped."""
    wrapped = [
        block if block.startswith("|") else textwrap.fill(" ".join(block.split()), 100)
        for block in blocks
    ]
    return "\n\n".join([f"## {heading}", *wrapped]) + "\n"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{seconds / size:.3g} {unit}"
    raise ValueError(seconds)


def spread(values: pd.Series, digits: int = 3) -> str:
    """The mean and standard deviation. A missing value stands for an infinite one."""
    if values.isna().any():
        return f"infinite in {values.isna().sum()} of {len(values)}"
    return f"{values.mean():z.{digits}f} ± {values.std():.{digits}f}"


def machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "river"))
    return (
        f"{os.cpu_count()} {platform.machine()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}"
    )
