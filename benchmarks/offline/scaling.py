"""Time and memory of a fit at ten times the rows, strata, groups and levels."""

from pathlib import Path

import numpy as np
import pandas as pd

import streamclean
from benchmarks import page, timing

BASE = {"rows": 500_000, "strata": 500, "groups": 3, "levels": 8}


def _frame(rows: int, strata: int, groups: int, levels: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    z, y = random.integers(0, strata, rows), random.integers(0, groups, rows)
    x = (z + (y + 1) * random.geometric(0.3, rows) + random.integers(0, levels // 2, rows)) % levels
    return pd.DataFrame({"x": x, "y": y, "z1": z // 50, "z2": z % 50})


def _measure(sizes: dict[str, int]) -> dict:
    frame = _frame(**sizes)
    columns = {name: {"kind": "nominal"} for name in frame}
    spec = streamclean.Spec(["x"], ["y"], ["z1", "z2"], columns=columns)
    work = {"fit": lambda: streamclean.fit(frame, spec)}
    return {
        "seconds": timing.best_seconds(work, 7)["fit"],
        "megabytes": timing.allocated_megabytes(work["fit"]),
        "kilobytes": len(work["fit"]().to_bytes()) / 1e3,
    }


def run() -> dict:
    larger = {f"Ten times the {name}": {**BASE, name: 10 * size} for name, size in BASE.items()}
    return {name: _measure(sizes) for name, sizes in {"Base": BASE, **larger}.items()}


def render(results: dict, images: Path) -> str:
    base = results["Base"]
    shown = {
        "seconds": page.duration,
        "megabytes": "{:.0f} MB".format,
        "kilobytes": "{:,.0f} kB".format,
    }
    rows = [
        [name, *(f"{show(found[k])} ({found[k] / base[k]:.1f}x)" for k, show in shown.items())]
        for name, found in results.items()
    ]
    worst = max(found[k] / base[k] for found in results.values() for k in ("seconds", "megabytes"))
    sizes = ", ".join(f"{size:,} {name}" for name, size in BASE.items())
    return page.section(
        "Scaling",
        f"""`fit` on a synthetic frame of {sizes} of x. Memory is the peak allocated during the fit.
        Ten times the rows is ten times the counting, and ten times anything else is ten times the
        plan ({page.verdict("time and memory grow at most tenfold", worst <= 10)}).""",
        page.table(["", "Time", "Memory", "Table"], rows),
    )
