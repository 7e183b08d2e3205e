"""Blind repair of Adult: all six columns free, Hamming cost."""

import dataclasses
from pathlib import Path

import numpy as np

import streamclean
from benchmarks import page, timing
from benchmarks.offline import data, paper
from streamclean._costs import SumCost
from streamclean._solvers import Problem, Shape
from streamclean._solvers.sides import one_sided
from streamclean._solvers.sinkhorn import relax

PAPER_SECONDS = 150
SLACK = 1e-3
"""The dense algorithm may stop this far above our objective, about 1% of the plan's cost."""

SETTINGS = {
    "`auto`": {},
    "`auto`, `smoothing = 0`": {"smoothing": 0},
    "`qclp`, `smoothing = 0`": {"smoothing": 0, "solver": "qclp"},
    "`sinkhorn`, `smoothing = 0`, rho 20, lambda 10": {
        "smoothing": 0,
        "solver": "sinkhorn",
        "sinkhorn": {"rho": 20, "lambda": 10},
    },
}


def _fit(settings: dict) -> dict:
    frame, spec = data.adult()
    spec = spec.replace(repair=spec.names, **settings)
    runs = [timing.timed(lambda: streamclean.fit(frame, spec)) for _ in range(3)]
    summary = runs[0][1].summary
    facts = {name: getattr(summary, name) for name in ("solver", "status", "cost", "served_cmi")}
    return {"seconds": min(seconds for seconds, _ in runs), **facts}


def _our_objective(setting: paper.Setting, shape: tuple[int, ...]) -> float:
    """Our entropic plan's value, by the same formula that scores the dense algorithm's."""
    cost = SumCost(tuple(1 - np.eye(size) for size in shape), metric=True)
    mass = setting.mass.reshape(1, 1, -1)
    problem = Problem(mass, Shape(1, 1, *setting.mass.shape[:3]), cost, (len(shape) - 2, 1))
    start = problem.push(one_sided(problem)[0].plan)
    found = relax(problem, start, {"rho": setting.rho, "lambda": setting.relaxation})
    occupied, log_u = mass[0] > 0, np.full(found.log_v.shape, -np.inf)
    reach = np.exp(found.kernel.forward(found.log_v))[occupied]
    u, v = (mass[0][occupied] / reach) ** setting.power, np.exp(found.log_v[0])
    log_u[occupied] = np.log(u)
    return setting.objective(u, v, u * reach, v * np.exp(found.kernel.backward(log_u)[0]))


def _race() -> dict:
    frame, spec = data.adult()
    mass = data.joint(frame, spec, spec.given + spec.y + spec.x)
    setting = paper.Setting(mass.reshape(-1, *mass.shape[-2:], 1))
    codes, ours = np.indices(mass.shape).reshape(mass.ndim, -1), _our_objective(setting, mass.shape)
    result = paper.algorithm_2(
        setting,
        lambda: paper.hamming_kernel(setting, codes, np.ones(mass.ndim, bool)),
        seconds=PAPER_SECONDS,
        goal=ours + SLACK,
    )
    return {"our_objective": ours, **dataclasses.asdict(result)}


def run() -> dict:
    fits = {name: timing.in_new_process(_fit, settings) for name, settings in SETTINGS.items()}
    dense, megabytes = timing.in_new_process(_race)
    return {
        "fits": {name: {**facts, "megabytes": peak} for name, (facts, peak) in fits.items()},
        "paper": {**dense, "megabytes": megabytes},
    }


def render(results: dict, images: Path) -> str:
    fits, dense = results["fits"], results["paper"]
    rows = [
        (
            name,
            f"{fit['solver']}, {fit['status']}",
            page.duration(fit["seconds"]),
            f"{fit['megabytes']:.0f} MB",
            f"{fit['cost']:.5f}",
            f"{fit['served_cmi']:.0e}",
        )
        for name, fit in fits.items()
    ]
    ratio = dense["seconds"] / list(fits.values())[-1]["seconds"]
    outcome = "came within" if dense["finished"] else "was stopped, still not within"
    return page.section(
        "Blind repair",
        f"""In a [blind](spec.md#what-to-choose) repair every column may change: here all six of
        Adult's, at Hamming cost. Memory is the whole process's
        peak ({page.verdict("under 2 GB", all(fit["megabytes"] < 2_000 for fit in fits.values()))}).
        """,
        page.table(["Spec", "Solver", "Time", "Memory", "Cost", "Served CMI"], rows),
        f"""With the last row's settings our entropic plan has a relaxed objective of
        {dense["our_objective"]:.4f}. The paper's algorithm on a dense kernel
        ({dense["megabytes"]:.0f} MB) {outcome} {SLACK} of that, after
        {page.duration(dense["seconds"])} and {dense["iterations"]:,} iterations, at
        {dense["objective"]:.4f}. That is {"" if dense["finished"] else "at least "}{ratio:.0f}
        times our whole fit, exact finish included ({page.verdict("50 times", ratio >= 50)}).""",
    )
