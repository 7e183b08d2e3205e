"""River's Cleaner beside its StandardScaler: learn and transform on Adult, refits included."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from river import base, preprocessing

import streamclean
from benchmarks import page, timing
from streamclean_river import Cleaner
from tests import datasets

NUMERIC = ["age", "fnlwgt", "education-num", "capital-gain", "capital-loss", "hours-per-week"]
TARGET = 1.5
ROUNDS = 15


def _stream(make: Callable[[], base.Transformer], records: list[dict]) -> None:
    model = make()
    learn, transform = model.learn_one, model.transform_one
    for record in records:
        learn(record)
        transform(record)


def run() -> dict:
    frame = pd.concat(map(pd.read_csv, [datasets.ADULT_TRAIN, datasets.ADULT_TEST]))
    records, numbers = frame.to_dict("records"), frame[NUMERIC].to_dict("records")
    spec = streamclean.Spec.load(datasets.ADULT_SPEC)
    table = streamclean.fit(frame, spec)
    contenders = {
        "`StandardScaler`": (preprocessing.StandardScaler, numbers),
        "`Cleaner`, defaults": (lambda: Cleaner(spec), records),
        "`refit_every=50_000`": (lambda: Cleaner(spec, table, refit_every=50_000), records * 3),
        "`refit_every=None`": (lambda: Cleaner(spec, table, refit_every=None), records),
    }
    work = {name: partial(_stream, *contender) for name, contender in contenders.items()}
    seconds = timing.best_seconds(work, ROUNDS)
    return {name: seconds[name] / len(data) for name, (_, data) in contenders.items()}


def claims(results: dict) -> list[page.Claim]:
    scaler, defaults, *_ = results.values()
    claim = f"River's `Cleaner`, refits included: at most {TARGET} times the scaler"
    return [(claim, f"{defaults / scaler:.2f} times", defaults <= TARGET * scaler)]


def render(results: dict, images: Path) -> str:
    scaler, defaults, *_ = results.values()
    rows = [(name, page.duration(each), f"{each / scaler:.2f}") for name, each in results.items()]
    target = page.verdict(f"at most {TARGET} times, with defaults", defaults <= TARGET * scaler)
    return page.section(
        "River's Cleaner",
        f"""`learn_one` and `transform_one` on all of Adult, refits included; by default there is
        one every 5,000 records. The scaler gets the six numeric columns. Target: {target}.""",
        page.table(["", "A record", "Times the scaler's time"], rows),
    )
