"""The chain's time beside a model's training and a scaler, and how it grows."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from river import preprocessing
from sklearn.ensemble import HistGradientBoostingClassifier

import streamclean
from benchmarks import page, timing
from benchmarks.whole import tasks, yardstick
from tests.chain import data

SIZES = [(10, 30_000), (100, 30_000), (10, 300_000)]
FIT, ONE = (5, 1), (20, 6)
"""The target and the aim, as multiples of the peer's time."""


def _each(work: Callable[[dict], object], records: list[dict]) -> None:
    for record in records:
        work(record)


def _grown(columns: int, rows: int) -> dict[str, float]:
    frame = data.normal(rows, columns)
    spec = streamclean.Spec(list(frame.columns[:-1]), ["g"])
    seconds, table = timing.timed(partial(streamclean.fit, frame, spec))
    repairer, records = streamclean.Repairer(table), frame[:1_000].to_dict("records")
    _each(repairer.repair, records)
    start = time.perf_counter()
    _each(repairer.repair, records)
    one = (time.perf_counter() - start) / len(records)
    batch = timing.timed(partial(repairer.repair_many, frame[:20_000]))[0] / 20_000
    return {"fit": seconds, "bytes": len(table.to_bytes()), "one": one, "batch": batch}


def run() -> dict:
    task = tasks.adult()
    spec, names = task.spec, [*task.spec.x, *task.spec.given]
    train, features = task.train[list(spec.names)], yardstick.typed(task.train[names])
    fits = {
        "trees": lambda: HistGradientBoostingClassifier(random_state=0).fit(
            features, task.train["income"]
        ),
        "fit": partial(streamclean.fit, train, spec),
    }
    repairer = streamclean.Repairer(streamclean.fit(train, spec))
    records, numbers = (
        f.to_dict("records") for f in (task.test, task.test.select_dtypes("number"))
    )
    scaler = preprocessing.StandardScaler()
    _each(scaler.learn_one, numbers)
    serving = {
        "scaler": partial(_each, scaler.transform_one, numbers),
        "one": partial(_each, repairer.repair, records),
        "dicts": partial(repairer.repair_many, records),
        "frame": partial(repairer.repair_many, task.test),
    }
    each = {name: s / len(records) for name, s in timing.best_seconds(serving, 7).items()}
    grown = [timing.in_new_process(_grown, *size) for size in SIZES]
    return {**timing.best_seconds(fits, 7), **each, "grown": grown}


def claims(results: dict) -> list[page.Claim]:
    fit, one = results["fit"] / results["trees"], results["one"] / results["scaler"]
    return [
        (
            f"Whole Adult fit: at most {FIT[0]} times the training of boosted trees",
            f"{page.duration(results['fit'])}, {fit:.1f} times",
            fit <= FIT[0],
        ),
        (
            f"One whole record: at most {ONE[0]} times River's scaler",
            f"{page.duration(results['one'])}, {one:.1f} times",
            one <= ONE[0],
        ),
    ]


def render(results: dict, images: Path) -> str:
    def beside(own: str, peer: str, goals: tuple[int, int]) -> tuple[str, str, str]:
        ratio = results[own] / results[peer]
        verdicts = "; ".join(page.verdict(f"at most {goal}", ratio <= goal) for goal in goals)
        return page.duration(results[own]), f"{ratio:.1f} times", verdicts

    def alone(name: str) -> tuple[str, str, str]:
        return page.duration(results[name]), "", ""

    rows = [
        ("scikit-learn's `HistGradientBoostingClassifier.fit`", *alone("trees")),
        ("`fit`, with its held-out check", *beside("fit", "trees", FIT)),
        ("River's `StandardScaler.transform_one`", *alone("scaler")),
        ("`Repairer.repair`", *beside("one", "scaler", ONE)),
        ("`repair_many` of dicts, a record", *alone("dicts")),
        ("`repair_many` of a frame, a record", *alone("frame")),
    ]
    grown = [
        (
            columns,
            f"{count:,}",
            page.duration(each["fit"]),
            f"{peak:.0f} MB",
            f"{each['bytes'] / 1e3:.0f} kB",
            page.duration(each["one"]),
            page.duration(each["batch"]),
        )
        for (columns, count), (each, peak) in zip(SIZES, results["grown"], strict=True)
    ]
    return page.section(
        "The chain's speed",
        """The whole Adult record. Both fits get the spec's columns only; the trees have their
        default settings and every core, and the chain has one. The scaler gets the six numeric
        fields. Most of Adult's records are in the group that leads their stratum, and need no
        arithmetic.""",
        page.table(["", "Time", "Ratio", "Target; aim"], rows),
        """Correlated normal columns, where every value of every record moves. Memory is the peak of
        a new process, with its data. Past 100,000 distinct records the fit takes a sample.""",
        page.table(["Columns", "Rows", "Fit", "Memory", "Table", "A record", "In a frame"], grown),
    )
