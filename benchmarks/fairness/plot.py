"""Accuracy against bias: a line as ``strength`` varies, and a point for each baseline."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.fairness.methods import BOTH, DROPPED, NEITHER, RAW, TRAINING

_MEASURES = {
    "log_odds_ratio": "Log odds ratio within strata",
    "stratum_gap": "Gap in rates within strata",
}
_POINTS = {
    (RAW, NEITHER): ("black", "s"),
    (DROPPED, BOTH): ("black", "x"),
    ("Capuchin IC, label", TRAINING): ("tab:green", "^"),
    ("Capuchin MF, label", TRAINING): ("tab:green", "v"),
    ("Capuchin MaxSAT, label", TRAINING): ("tab:green", "D"),
    ("CorrelationRemover, all", BOTH): ("tab:purple", "P"),
    ("CorrelationRemover, x only", BOTH): ("tab:purple", "X"),
    ("Paper, C1", TRAINING): ("tab:orange", "s"),
    ("Paper, C1", BOTH): ("tab:orange", "o"),
    ("streamclean, cost sqeuclidean", BOTH): ("tab:blue", "*"),
}


def plot(rows: pd.DataFrame, curve: pd.DataFrame, path: Path) -> None:
    figure = Figure((10, 8), layout="constrained")
    names = rows["data"].unique()
    for name, line in zip(names, figure.subplots(len(names), 2, sharey="row"), strict=True):
        for axes, (measure, title) in zip(line, _MEASURES.items(), strict=True):
            _panel(axes, rows[rows["data"] == name], curve[curve["data"] == name], measure)
            axes.set(title=name, xlabel=f"{title} (0 is fair)")
        line[0].set_ylabel("AUC")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=100)


def _panel(axes: Axes, rows: pd.DataFrame, curve: pd.DataFrame, measure: str) -> None:
    axes.axvline(0, color="0.8", linewidth=1)
    by_strength = curve.groupby("strength")[[measure, "auc"]]
    mean, deviation = by_strength.mean(), by_strength.std()
    bars = {"xerr": deviation[measure], "yerr": deviation["auc"], "elinewidth": 0.6}
    axes.errorbar(
        mean[measure], mean["auc"], fmt=".-", label="streamclean, by strength [both]", **bars
    )
    for strength, point in mean.iterrows():
        axes.annotate(
            f"{strength:g}", tuple(point), (4, -12), textcoords="offset points", color="tab:blue"
        )
    means = rows.groupby(["method", "repaired"])[[measure, "auc"]].mean()
    for (method, repaired), (colour, marker) in _POINTS.items():
        point = means.loc[method, repaired]
        axes.scatter(*point, color=colour, marker=marker, label=f"{method} [{repaired}]", zorder=3)
