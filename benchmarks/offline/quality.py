"""How much of the violation a table leaves in records that its fit never saw."""

from pathlib import Path

import numpy as np
import pandas as pd

import streamclean
from benchmarks import page
from benchmarks.offline import data
from streamclean._histogram import place
from streamclean._measures.dependence import violation
from tests import datasets

SEEDS = 30


def _excess(frame: pd.DataFrame, spec: streamclean.Spec) -> float:
    return violation(place(streamclean.Histogram.of(frame, spec), spec)).excess


def _held_out(splits: list[tuple[pd.DataFrame, pd.DataFrame]], spec: streamclean.Spec) -> dict:
    left, edited, unseen = [], [], []
    for seed, (train, test) in enumerate(splits):
        table = streamclean.fit(train, spec)
        repairer = streamclean.Repairer(table, seed)
        left.append(_excess(repairer.repair_many(test), table.spec) / _excess(test, table.spec))
        edited.append(repairer.edited / len(test))
        unseen.append(repairer.unseen / len(test))
    return {
        "left": np.mean(left),
        "spread": np.std(left),
        "most": np.max(left),
        "edited": np.mean(edited),
        "unseen": np.mean(unseen),
        "kilobytes": len(table.to_bytes()) / 1e3,
    }


def run() -> dict:
    (train, spec), (compas, compas_spec) = data.adult(), data.compas()
    official = [(train, pd.read_csv(datasets.ADULT_TEST))] * SEEDS
    shuffled = [compas.sample(frac=1, random_state=seed) for seed in range(SEEDS)]
    cases = {
        "Adult": (official, spec),
        "Adult, with `relationship` as x": (official, spec.replace(x=["relationship"])),
        "Adult, with `race` as y": (official, spec.replace(y=["race"])),
        "COMPAS": ([(each[:4_800], each[4_800:]) for each in shuffled], compas_spec),
    }
    return {
        name: {str(s): _held_out(splits, own.replace(smoothing=s)) for s in ("auto", 0)}
        for name, (splits, own) in cases.items()
    }


def claims(results: dict) -> list[page.Claim]:
    adult = results["Adult"]["auto"]
    figure = f"{adult['left']:.1%}, worst seed {adult['most']:.1%}"
    return [
        ("One column of Adult: at most 4% of the violation left", figure, adult["most"] <= 0.04)
    ]


def render(results: dict, images: Path) -> str:
    rows = [
        (
            name,
            smoothing,
            f"{r['left']:.1%} ± {r['spread']:.1%}",
            f"{r['edited']:.1%}",
            f"{r['unseen']:.1%}",
            f"{r['kilobytes']:.0f} kB",
        )
        for name, both in results.items()
        for smoothing, r in both.items()
    ]
    adult = results["Adult"]["auto"]
    targets = [
        page.verdict(
            f"at most 4% left with every seed (worst {adult['most']:.1%})", adult["most"] <= 0.04
        ),
        page.verdict("1% on average", adult["left"] <= 0.01),
        page.verdict("at most 11.5% edited", adult["edited"] <= 0.115),
        page.verdict("at most 256 kB", adult["kilobytes"] <= 256),
    ]
    return page.section(
        "Violation left on held-out data",
        f"""The mean and standard deviation over {SEEDS} seeds. Adult is repaired on its test file;
        COMPAS is split two to one at random for each seed. The measure is itself noisy, and can
        fall below 0. `smoothing = 0` is the paper's problem.""",
        page.table(["Data", "Smoothing", "Violation left", "Edited", "Unseen", "Table"], rows),
        f"Targets on Adult: {'; '.join(targets)}.",
    )
