"""Resident memory of a Cleaner over ten million records drawn from Adult."""

import multiprocessing
import os
import random
import subprocess
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import streamclean
from benchmarks import page
from streamclean_river import Cleaner
from tests import datasets

RECORDS = 10_000_000
READINGS = 10
SETTINGS = {
    "count_window": {},
    "time_window_with_key_and_monitor": {
        "window": "500s",
        "refit_every": "50s",
        "time": "at",
        "key": "id",
        "refit_on_drift": True,
    },
}


def _resident_megabytes() -> float:
    kilobytes = subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())])
    return round(int(kilobytes) / 1024, 1)


def _stream(settings: dict) -> dict:
    people = pd.read_csv(datasets.ADULT_TRAIN).to_dict("records")
    cleaner = Cleaner(streamclean.Spec.load(datasets.ADULT_SPEC), seed=0, **settings)
    rng, readings = random.Random(0), []
    for number in range(1, RECORDS + 1):
        # No age comes twice, so that anything kept for each raw value would show.
        person = rng.choice(people)
        record = {**person, "age": person["age"] + rng.random(), "id": number, "at": number / 100}
        cleaner.learn_one(record)
        cleaner.transform_one(record)
        if number % (RECORDS // READINGS) == 0:
            readings.append(_resident_megabytes())
    return {
        "resident_megabytes_after_each_tenth": readings,
        "growth_megabytes": round(readings[-1] - readings[0], 1),
        "refits": cleaner.stats.refits,
    }


def run() -> dict:
    # A fresh process each, so that the readings hold nothing but the one stream.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        results = dict(zip(SETTINGS, pool.map(_stream, SETTINGS.values()), strict=True))
    return {"records": RECORDS, **results}


def render(results: dict, images: Path) -> str:
    rows = []
    for name in SETTINGS:
        readings = results[name]["resident_megabytes_after_each_tenth"]
        figures = [f"{megabytes} MB" for megabytes in (readings[0], readings[-1], max(readings))]
        rows.append([name.replace("_", " ").capitalize(), f"{results[name]['refits']:,}", *figures])
    return page.section(
        "Memory of a cleaner",
        f"""The process's resident memory over {results["records"]:,} records drawn from Adult, in
        which no age comes twice, read after each tenth.""",
        page.table(["", "Refits", "First reading", "Last", "Highest"], rows),
    )
