"""``fit`` on Adult beside POT and the paper's algorithm."""

import dataclasses
from pathlib import Path

import numpy as np

import streamclean
from benchmarks import page, timing
from benchmarks.offline import data, paper

PAPER_SECONDS = 60


def _by_strata() -> np.ndarray:
    frame, spec = data.adult()
    mass = data.joint(frame, spec, spec.given + spec.y + spec.x)
    mass = mass.reshape(-1, *mass.shape[-2:])
    return mass[mass.any((1, 2))]


def _pot(mass: np.ndarray) -> float:
    import ot

    cost, total = 1 - np.eye(mass.shape[2]), 0.0
    for stratum in mass:
        groups = stratum[stratum.any(1)]
        weights = groups.sum(1)
        if len(groups) > 1:
            rows = groups / weights[:, None]
            centre = ot.lp.barycenter(rows.T, cost, weights / weights.sum())
            plans = [ot.emd(row, centre / centre.sum(), cost) for row in rows]
            total += sum(w * (plan * cost).sum() for w, plan in zip(weights, plans, strict=True))
    return float(total)


def _paper() -> dict:
    mass = _by_strata()
    setting, codes = paper.Setting(mass[..., None]), np.indices(mass.shape).reshape(3, -1)
    free = np.array([False, False, True])
    result = paper.algorithm_2(
        setting, lambda: paper.hamming_kernel(setting, codes, free), seconds=PAPER_SECONDS
    )
    return dataclasses.asdict(result)


def _fit_once() -> None:
    streamclean.fit(*data.adult())


def _load_only() -> None:
    _by_strata()


def run() -> dict:
    (frame, spec), mass = data.adult(), _by_strata()
    raw, whole, frame = spec.replace(smoothing=0), frame, frame[list(spec.names)]
    fits = {
        "default": lambda: streamclean.fit(frame, spec),
        "whole": lambda: streamclean.fit(whole, spec),
        "raw": lambda: streamclean.fit(frame, raw),
    }
    dense, dense_megabytes = timing.in_new_process(_paper)
    return {
        "seconds": timing.best_seconds(fits, 30)
        | timing.best_seconds({"pot": lambda: _pot(mass)}, 3),
        "costs": {"raw": fits["raw"]().summary.cost, "pot": _pot(mass)},
        "paper": dense,
        "megabytes": {
            "data": timing.in_new_process(_load_only)[1],
            "fit": timing.in_new_process(_fit_once)[1],
            "paper": dense_megabytes,
        },
    }


def claims(results: dict) -> list[page.Claim]:
    seconds = results["seconds"]
    ratio = seconds["pot"] / seconds["default"]
    figure = f"{page.duration(seconds['default'])}, {ratio:.0f} times"
    return [("One column's fit: at least 50 times as quick as POT", figure, ratio >= 50)]


def render(results: dict, images: Path) -> str:
    seconds, costs, dense, memory = (results[k] for k in ("seconds", "costs", "paper", "megabytes"))
    ours = seconds["default"]
    least = "" if dense["finished"] else "at least "
    rows = [
        ("`fit`", page.duration(ours), "", ""),
        (
            "`fit`, with its check of the nine other columns",
            page.duration(seconds["whole"]),
            "",
            "",
        ),
        ("`fit`, `smoothing = 0`", page.duration(seconds["raw"]), f"cost {costs['raw']:.6f}", ""),
        (
            "POT's `lp.barycenter` and `emd` on each stratum",
            page.duration(seconds["pot"]),
            f"{seconds['pot'] / ours:.0f} times slower; cost {costs['pot']:.6f}",
            page.verdict("50 times", seconds["pot"] >= 50 * ours)
            + "; "
            + page.verdict("200 times", seconds["pot"] >= 200 * ours),
        ),
        (
            "The paper's Algorithm 2, dense kernel",
            least + page.duration(dense["seconds"]),
            f"{least}{dense['seconds'] / ours:,.0f} times slower",
            page.verdict("1,000 times", dense["seconds"] >= 1_000 * ours),
        ),
    ]
    added = {name: memory[name] - memory["data"] for name in ("fit", "paper")}
    stopped = f"It was stopped after {dense['iterations']:,} iterations, before Q settled."
    return page.section(
        "Fit",
        f"""From a pandas frame of the spec's columns to a table with its summary. The baselines
        start from ready counts, and POT skips the strata that hold one group. The paper's
        algorithm runs with rho 20 and lambda 10.
        {"" if dense["finished"] else stopped}""",
        page.table(["", "Time", "Beside `fit`", "Target"], rows),
        f"""Peak resident memory is {memory["fit"]:.0f} MB for a process that fits, and
        {memory["paper"]:.0f} MB for one that runs the paper's algorithm
        ({page.verdict("a fifth", memory["fit"] <= memory["paper"] / 5)}). Of each,
        {memory["data"]:.0f} MB is Python, the libraries and the frame; the work itself adds
        {max(added["fit"], 0):.0f} MB against {added["paper"]:.0f} MB.""",
    )
