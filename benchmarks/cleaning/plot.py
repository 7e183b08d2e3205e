"""F1 as the noise grows, and against each repair's statistical distortion."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.cleaning.experiment import BARAN, CLEAN, CLOSE_LOOK, DIRTY, DROPPED
from benchmarks.cleaning.repairs import BLIND, CHEAPEST, DEFAULT, PAPER_C1

_COLOURS = {
    DIRTY: "tab:red",
    BARAN: "tab:green",
    PAPER_C1: "tab:orange",
    BLIND: "tab:purple",
    CHEAPEST: "tab:cyan",
    DEFAULT: "tab:blue",
}


def plot(noise: pd.DataFrame, references: pd.DataFrame, path: Path) -> None:
    figure = Figure((10, 7.5), layout="constrained")
    names = noise["data"].unique()
    panels = figure.subplots(len(names), 2, sharey="row")
    for name, (by_rate, by_distortion) in zip(names, panels, strict=True):
        levels = references[references["data"] == name].groupby("method")["f1"].mean()
        for axes in (by_rate, by_distortion):
            axes.axhline(levels[CLEAN], color="black", linewidth=1, label=CLEAN)
            axes.axhline(levels[DROPPED], color="black", linewidth=1, linestyle=":", label=DROPPED)
        _draw(by_rate, by_distortion, noise[noise["data"] == name])
        by_rate.set(title=name, xlabel="Share of values overwritten", ylabel="F1")
        by_distortion.set(
            title=f"{name} at {CLOSE_LOOK:.0%} noise, a point a split",
            xlabel="Earth mover's distance from the dirty records",
        )
    figure.legend(*by_rate.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)


def _draw(by_rate: Axes, by_distortion: Axes, noise: pd.DataFrame) -> None:
    for method, own in noise[noise["method"].isin(_COLOURS)].groupby("method", sort=False):
        colour, f1 = _COLOURS[method], own.groupby("rate")["f1"].agg(["mean", "std"])
        by_rate.errorbar(
            f1.index, f1["mean"], f1["std"], fmt=".-", color=colour, elinewidth=0.6, label=method
        )
        by_distortion.scatter(own["from_dirty"], own["f1"], color=colour, s=18, alpha=0.8)
