"""River's Cleaner beside its StandardScaler: learn and transform on Adult, refits included."""

import json
import time

import pandas as pd
from river import preprocessing

import streamclean
from streamclean_river import Cleaner
from tests import datasets

NUMERIC = ["age", "fnlwgt", "education-num", "capital-gain", "capital-loss", "hours-per-week"]
TARGET = 1.5
ROUNDS = 9


def _microseconds(model, records) -> float:
    learn, transform = model.learn_one, model.transform_one
    start = time.process_time()
    for record in records:
        learn(record)
        transform(record)
    return (time.process_time() - start) / len(records) * 1e6


def run() -> dict:
    frame = pd.concat(map(pd.read_csv, [datasets.ADULT_TRAIN, datasets.ADULT_TEST]))
    records, numbers = frame.to_dict("records"), frame[NUMERIC].to_dict("records")
    spec = streamclean.Spec.load(datasets.ADULT_SPEC)
    table = streamclean.fit(frame, spec)
    contenders = {
        "scaler": (preprocessing.StandardScaler, numbers),
        "cleaner": (lambda: Cleaner(spec), records),
        "cleaner_refit_every_50000": (
            lambda: Cleaner(spec, table, refit_every=50_000),
            records * 3,
        ),
        "cleaner_without_refits": (lambda: Cleaner(spec, table, refit_every=None), records),
    }
    # CPU time, taking turns, and the best round of each keep other work out of the ratio.
    rounds = [
        {name: _microseconds(make(), data) for name, (make, data) in contenders.items()}
        for _ in range(ROUNDS)
    ]
    best = {name: min(timings[name] for timings in rounds) for name in contenders}
    return {
        "records": len(records),
        "microseconds_a_record": {name: round(value, 2) for name, value in best.items()},
        "times_the_scaler": {name: round(best[name] / best["scaler"], 2) for name in best},
        "target": TARGET,
        "met": best["cleaner"] <= TARGET * best["scaler"],
    }


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
