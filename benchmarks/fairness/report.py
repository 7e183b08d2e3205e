"""The section on fairness."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import page
from benchmarks.fairness.methods import BOTH, DEFAULT, RAW
from benchmarks.fairness.plot import plot
from benchmarks.page import spread

LEAST_AUC, MOST_BIAS = 0.855, 0.2

_COLUMNS = {
    "auc": ("AUC", 3),
    "log_odds_ratio": ("Log odds ratio", 2),
    "log_rod": ("Log ROD", 2),
    "stratum_gap": ("Gap in strata", 3),
    "equalised_odds": ("Equalised odds", 3),
    "demographic_parity": ("Parity", 3),
}
_SET_UP = """
A logistic regression predicts high income (Adult) or no new offence (COMPAS) from the spec's x and
given columns, one-hot in the spec's bins. Figures are the mean ± standard deviation over {seeds}
random splits, each with a third held out. The protected groups are women and African-Americans,
each against everyone else.
"""
_MEASURES = """
Bias is that of decisions at a threshold of 0.5, and 0 is none. The log odds ratio (Mantel-Haenszel)
and log ROD compare the groups within strata, and skip strata whose records all get one decision; so
they can be large for a model that hardly uses x. The gap in strata, the Mantel-Haenszel difference
in rates, counts those strata too. Equalised odds and demographic parity are gaps over all records,
which the constraint does not promise to close.
"""
_METHODS = """
Capuchin (IC: independent coupling, MF: matrix factorisation, MaxSAT) inserts and deletes training
records, so it cannot repair a record at serving time. It runs with its own constraint, that the
*label* is independent of x and y, and with the *spec*. Only the coupling has a form for serving,
in which x is *redrawn* within the stratum. MaxSAT runs on all training records, in a compact
encoding with the same optimum. fairlearn's CorrelationRemover transforms *all* features or *x
only*, and gives fractions in place of valid records. The paper's algorithm is `solver = "sinkhorn"`
and `smoothing = 0`, with cost `euclidean` (C1) or `mlkr` (C2); the paper repairs training data
only. Both spec files name the cost `hamming`. The two other costs, which matter only where x is
ordered, were added after COMPAS's results were seen.
"""


def claims(results: dict[str, Any]) -> list[page.Claim]:
    rows = pd.DataFrame(results["methods"])
    auc, bias, _ = _means(rows[rows["data"] == "Adult"], "method", "repaired").loc[DEFAULT, BOTH]
    claim = f"The paper's Adult experiment: AUC at least {LEAST_AUC}, bias at most {MOST_BIAS}"
    return [(claim, f"{auc:.3f}, {bias:.2f}", bool(auc >= LEAST_AUC and bias <= MOST_BIAS))]


def render(results: dict[str, Any], images: Path) -> str:
    rows, curve = (pd.DataFrame(results[part]) for part in ("methods", "strengths"))
    plot(rows, curve, images / "fairness.png")
    blocks = [_SET_UP.format(seeds=results["seeds"]), _MEASURES, _METHODS]
    for name, own in rows.groupby("data", sort=False):
        blocks += [_table(name, own), _standing(name, own)]
    blocks += ["![AUC against bias](images/fairness.png)", _above_the_curve(rows, curve)]
    return page.section("Fairness", *blocks)


def _table(name: str, rows: pd.DataFrame) -> str:
    lines = [
        [*key, *(spread(own[column], digits) for column, (_, digits) in _COLUMNS.items())]
        for key, own in rows.groupby(["method", "repaired"], sort=False)
    ]
    return page.table([name, "Data repaired", *(title for title, _ in _COLUMNS.values())], lines)


def _standing(name: str, rows: pd.DataFrame) -> str:
    sized, means = _with_bias(rows), _means(rows, "method", "repaired")
    auc, bias, signed = means.loc[DEFAULT, BOTH]
    fairer = (means["bias"] < bias) | (means["log_odds_ratio"].abs() < abs(signed))
    better = _baselines(means[(means["auc"] > auc) & fairer])
    standing = (
        f"On {name} the default has AUC {auc:.3f}, and its log odds ratio is on average {bias:.2f} "
        f"from zero. Baselines with a higher AUC that are nearer zero, by that average or by "
        f"the signed mean: {'; '.join(better) or 'none'}."
    )
    if name != "Adult":
        return standing
    ours = sized[(sized["method"] == DEFAULT) & (sized["repaired"] == BOTH)]
    within = ((ours["auc"] >= LEAST_AUC) & (ours["bias"] <= MOST_BIAS)).sum()
    target = f"Target of AUC at least {LEAST_AUC} within {MOST_BIAS} of zero"
    return (
        f"{standing} {page.verdict(target, auc >= LEAST_AUC and bias <= MOST_BIAS)} "
        f"(on the mean; in {within} of {len(ours)} splits alone). "
        f"{page.verdict('Target of no baseline better on both', not better)}."
    )


def _above_the_curve(rows: pd.DataFrame, curve: pd.DataFrame) -> str:
    found = []
    for name, own in rows.groupby("data", sort=False):
        line = _means(curve[curve["data"] == name], "strength").sort_values("bias")
        means = _means(own, "method", "repaired")
        lead = means["auc"] - np.interp(means["bias"], line["bias"], line["auc"])
        deviation = own.loc[own["method"] == RAW, "auc"].std()
        found += [f"{method} ({name})" for method in _baselines(means[lead > deviation])]
    return (
        "Baselines whose AUC is more than one standard deviation above that of a partial repair "
        f"with as large a log odds ratio: {'; '.join(found) or 'none'}."
    )


def _baselines(means: pd.DataFrame) -> list[str]:
    return [name for name in means.index.unique("method") if not name.startswith("streamclean")]


def _means(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    return (
        _with_bias(rows).groupby(list(keys), sort=False)[["auc", "bias", "log_odds_ratio"]].mean()
    )


def _with_bias(rows: pd.DataFrame) -> pd.DataFrame:
    # An infinite odds ratio is stored as None.
    return rows.assign(bias=rows["log_odds_ratio"].abs().fillna(np.inf))
