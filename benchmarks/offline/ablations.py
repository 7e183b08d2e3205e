"""What each of the paper's optimisations saves, in its own algorithm."""

import dataclasses
from pathlib import Path

import numpy as np

from benchmarks import page
from benchmarks.offline import data, paper

OUTSIDE = ("sex", "score_text", "two_year_recid")
SECONDS = 60
VARIANTS = {
    "All three optimisations": ((), {}),
    "Without warm starts": ((), {"warm": False}),
    "From a random Q, not the factorised start": ((), {"factorised": False}),
    "With three columns outside the constraint in the plan": (OUTSIDE, {}),
}


def _variant(outside: tuple[str, ...], options: dict) -> dict:
    frame, spec = data.compas()
    mass = data.joint(frame, spec, spec.given + spec.y + spec.x + outside)
    z, y, ages, priors = mass.shape[:4]
    setting = paper.Setting(mass.reshape(z, y, ages * priors, -1), rho=10)
    codes = np.indices(mass.shape).reshape(mass.ndim, -1)
    free = np.isin(np.arange(mass.ndim), (2, 3))
    result = paper.algorithm_2(
        setting, lambda: paper.hamming_kernel(setting, codes, free), seconds=SECONDS, **options
    )
    return {**dataclasses.asdict(result), "kernel": int(np.count_nonzero(mass) * mass.size)}


def run() -> dict:
    return {name: _variant(*variant) for name, variant in VARIANTS.items()}


def render(results: dict, images: Path) -> str:
    rows = [
        (
            name,
            f"{result['kernel']:,}",
            f"{result['iterations']:,}",
            ("" if result["finished"] else "stopped at ") + page.duration(result["seconds"]),
        )
        for name, result in results.items()
    ]
    return page.section(
        "The paper's ablations",
        """Algorithm 2 on COMPAS, with rho 10 and lambda 10 and only x free, run once until Q
        settles. Each row takes one optimisation away. streamclean has all three.""",
        page.table(["", "Kernel entries", "Sinkhorn iterations", "Time"], rows),
    )
