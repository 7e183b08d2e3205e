"""The section on cleaning."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks import page
from benchmarks.cleaning import baran
from benchmarks.cleaning.experiment import BARAN, CLEAN, CLOSE_LOOK, DIRTY, DROPPED, MISSING_RATE
from benchmarks.cleaning.measures import TREES
from benchmarks.cleaning.plot import plot
from benchmarks.cleaning.repairs import BLIND, CHEAPEST, DEFAULT, TRUSTED
from benchmarks.cleaning.tasks import TEST_SHARE
from benchmarks.page import spread

TARGET_RATES, LEAST_BACK, AIM = (0.5, 0.9), 0.7, 0.9

_VERDICT = """
The paper's cleaning results on Car do not repeat with its own objective: the cheapest repair, blind
or not, wins back little or none of the lost F1. What does work, at high noise, is the chain, which
`auto` picks here for a known column; or `target` set to a trusted group; or an empty `given`.
"""
_SET_UP = f"""
One column of the training records is damaged so that it depends on the label, and then repaired to
be independent of the label given all other columns. A random forest of {TREES} trees is tested on
the clean {TEST_SHARE:.0%} held out. Figures are F1, as the mean ± standard deviation over {{seeds}}
splits. On Car the column is `doors`, label 1 is any acceptable class, and values are coded by rank.
On Boston the column is `b` and label 1 is a price above the median. Column `b` is built on race:
the set is used only to repeat the paper's experiment.
"""
_NOISE = """
Noise overwrites a value with one from the column's top fifth for label 1, and from its bottom fifth
for label 0. A *blind* repair may change every column, and one of the *known column* only that
column. The paper's C1 and C2 are as under Fairness. *Cheapest* is `solver = "exact"`. *Trust* and
*pooled* set `target`; *nothing given* empties `given`. The last three columns are at {rate:.0%}
noise. The distance is the earth mover's, between whole records in standard deviations.
"""
_COSTS = """
The costs below repair the known column at {rate:.0%} noise, with the exact solver. The one fitted
to the noise is minus the logarithm of the chance that a value is noise, given its label.
"""
_MISSING = """
Next, {rate:.0%} of the values at risk go missing and are imputed, then repaired. At random (MAR),
those are the values of label 1. Not at random (MNAR), they are the column's lower half for label 1
and its upper half for label 0. The imputers see the label.
"""
_BARAN = """
Baran is told which cells are wrong and is shown 20 clean records, which no other method gets. It
runs only after `{install}`{absent}.
"""
_LEFT_OUT = """
GAIN and HyperImpute are left out. Their package, hyperimpute, needs PyTorch and TensorFlow and did
not install within ten minutes; with PyTorch alone, GAIN did not fill one table within a minute.
"""


def claims(results: dict[str, Any]) -> list[page.Claim]:
    references, noise = (pd.DataFrame(results[part]) for part in ("references", "noise"))
    clean = references[references["data"] == "Car"].groupby("method")["f1"].mean()[CLEAN]
    f1 = noise[noise["data"] == "Car"].groupby(["rate", "method"])["f1"].mean()
    rates = " and ".join(f"{rate:.0%}" for rate in TARGET_RATES)
    names = {
        CHEAPEST: f"Car, the paper's objective: {LEAST_BACK:.0%} of lost F1 back at {rates} noise",
        DEFAULT: "The same with our default, the chain",
    }
    found: list[page.Claim] = []
    for method, claim in names.items():
        back = [(f1[r, method] - f1[r, DIRTY]) / (clean - f1[r, DIRTY]) for r in TARGET_RATES]
        found.append((claim, ", ".join(f"{b:z.0%}" for b in back), bool(min(back) >= LEAST_BACK)))
    return found


def render(results: dict[str, Any], images: Path) -> str:
    references, noise, costs, missing = (
        pd.DataFrame(results[part]) for part in ("references", "noise", "costs", "missing")
    )
    plot(noise, references, images / "cleaning.png")
    absent = "" if BARAN in set(noise["method"]) else ", and is left out of this run"
    return page.section(
        "Cleaning",
        _VERDICT,
        _SET_UP.format(seeds=results["seeds"]),
        _by_data_set(references, "method", "Undamaged", {"f1": "F1", "auc": "AUC"}),
        _NOISE.format(rate=CLOSE_LOOK),
        *(_noise_table(name, own) for name, own in noise.groupby("data", sort=False)),
        _BARAN.format(install=baran.INSTALL, absent=absent),
        "![F1 against noise and distortion](images/cleaning.png)",
        *_targets(noise[noise["data"] == "Car"], references[references["data"] == "Car"]),
        _advice(noise),
        _COSTS.format(rate=CLOSE_LOOK),
        _by_data_set(costs, "cost", "Cost", {"f1": "F1", "edited": "share edited"}),
        _MISSING.format(rate=MISSING_RATE),
        _missing_table(missing),
        _LEFT_OUT,
    )


def _by_data_set(rows: pd.DataFrame, key: str, title: str, measures: dict[str, str]) -> str:
    columns = [(data, measure) for data in rows["data"].unique() for measure in measures]
    lines = [
        [name, *(spread(own.loc[own["data"] == data, measure]) for data, measure in columns)]
        for name, own in rows.groupby(key, sort=False)
    ]
    return page.table([title, *(f"{data}, {measures[m]}" for data, m in columns)], lines)


def _noise_table(name: str, rows: pd.DataFrame) -> str:
    lines = []
    for method, own in rows.groupby("method", sort=False):
        close = own[own["rate"] == CLOSE_LOOK]
        by_rate = [spread(f1) for _, f1 in own.groupby("rate")["f1"]]
        distances = [spread(close[side], 2) for side in ("from_dirty", "from_clean")]
        lines.append([method, *by_rate, spread(close["auc"]), *distances])
    rates = [f"{rate:.0%} noise" for rate in sorted(rows["rate"].unique())]
    return page.table([name, *rates, "AUC", "Distance from dirty", "From clean"], lines)


def _missing_table(rows: pd.DataFrame) -> str:
    lines = [
        [", ".join(case), *(spread(f1) for _, f1 in own.groupby("method", sort=False)["f1"])]
        for case, own in rows.groupby(["data", "mechanism", "imputer"], sort=False)
    ]
    return page.table(["Missing values", *rows["method"].unique()], lines)


def _targets(noise: pd.DataFrame, references: pd.DataFrame) -> list[str]:
    levels = references.groupby("method")["f1"].mean()
    f1 = noise.groupby(["rate", "method"])["f1"].mean()
    lines = []
    for rate in TARGET_RATES:
        dirty = f1[rate, DIRTY]
        lost = levels[CLEAN] - dirty
        cells = []
        for method in (BLIND, CHEAPEST, DEFAULT, TRUSTED):
            back = (f1[rate, method] - dirty) / lost
            verdicts = page.verdict("target", back >= LEAST_BACK), page.verdict("aim", back >= AIM)
            cells.append(f"{back:z.0%} ({', '.join(verdicts)})")
        dropped = (levels[DROPPED] - dirty) / lost
        lines.append([f"{rate:.0%}", f"{lost:.3f}", *cells, f"{dropped:z.0%}"])
    return [
        f"""On Car the target is that {LEAST_BACK:.0%} of the lost F1 comes back, and the aim
        {AIM:.0%}. In the clean records `doors` does bear on the class, so the constraint is not
        quite true and a repair weakens that signal with the noise. Dropping the column is shown
        for comparison.""",
        page.table(["Noise", "F1 lost", BLIND, CHEAPEST, DEFAULT, TRUSTED, DROPPED], lines),
    ]


def _advice(rows: pd.DataFrame) -> str:
    advised = rows.loc[rows["method"] == CHEAPEST, "advised"]
    return f"""Most strata here hold one label and so count as independent already, which leaves
    the cheapest repair little to do. The summary advised a trusted group in {advised.sum()} of the
    {len(advised)} cheapest fits. The chain shares evidence between strata. Under this
    noise neither group is sound, and a repair works by making the column uninformative, not
    by restoring its values: see the distance from the clean records."""
