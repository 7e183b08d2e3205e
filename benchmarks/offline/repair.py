"""Repairing one record, a frame, and starting up."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
from river import preprocessing

import streamclean
from benchmarks import page, timing
from benchmarks.offline import data
from tests import datasets

FIRST_REPAIR = "import sys, streamclean as s; s.Repairer(s.load(sys.argv[1])).repair({})"


def _each(work: Callable[[dict], object], records: list[dict]) -> None:
    for record in records:
        work(record)


def _start_up(table: streamclean.Table) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        table.save(path := f"{folder}/adult.table")
        fit = ["fit", datasets.ADULT_TRAIN, "--spec", datasets.ADULT_SPEC, "-o", f"{folder}/new"]
        commands = {
            "Python and NumPy alone": ["-c", "import numpy"],
            "Import, load a table and repair a record": ["-c", FIRST_REPAIR, path],
            "`streamclean --help`": ["-m", "streamclean", "--help"],
            "`streamclean fit` on Adult": ["-m", "streamclean", *fit],
        }
        quietly = partial(subprocess.run, check=True, capture_output=True)
        runs = {
            name: partial(quietly, [sys.executable, *words]) for name, words in commands.items()
        }
        return timing.best_seconds(runs, 5)


def run() -> dict:
    table = streamclean.fit(*data.adult())
    frame = pd.concat(
        map(pd.read_csv, [datasets.ADULT_TRAIN, datasets.ADULT_TEST]), ignore_index=True
    )
    records, numbers = frame.to_dict("records"), frame.select_dtypes("number").to_dict("records")
    scaler = preprocessing.StandardScaler()
    _each(scaler.learn_one, numbers)
    repairer, keyed = streamclean.Repairer(table), streamclean.Repairer(table, key="fnlwgt")
    contenders = {
        "scaler": partial(_each, scaler.transform_one, numbers),
        "repair": partial(_each, repairer.repair, records),
        "keyed": partial(_each, keyed.repair, records),
        "pandas": partial(repairer.repair_many, frame),
        "Polars": partial(repairer.repair_many, pl.from_pandas(frame)),
        "Arrow": partial(repairer.repair_many, pa.Table.from_pandas(frame)),
    }
    seconds = timing.best_seconds(contenders, 25)
    return {
        "records": len(records),
        "seconds_a_record": {name: total / len(records) for name, total in seconds.items()},
        "start_up": _start_up(table),
    }


def claims(results: dict) -> list[page.Claim]:
    each = results["seconds_a_record"]
    ratio = each["repair"] / each["scaler"]
    figure = f"{page.duration(each['repair'])}, {ratio:.2f} times"
    return [("One column of one record: no slower than River's scaler", figure, ratio <= 1)]


def render(results: dict, images: Path) -> str:
    each = results["seconds_a_record"]
    rows = [
        ("River's `StandardScaler.transform_one`", page.duration(each["scaler"]), "", ""),
        (
            "`Repairer.repair`",
            page.duration(each["repair"]),
            f"{each['repair'] / each['scaler']:.2f} times the scaler's time",
            page.verdict("no slower", each["repair"] <= each["scaler"]),
        ),
        ("`Repairer.repair` with a `key`", page.duration(each["keyed"]), "", ""),
    ]
    for library in ("pandas", "Polars", "Arrow"):
        ratio = each["repair"] / each[library]
        targets = "; ".join(page.verdict(f"{goal} times", ratio >= goal) for goal in (4, 10))
        beside = f"{ratio:.1f} times faster than the loop"
        rows.append((f"`repair_many`, {library}", page.duration(each[library]), beside, targets))
    starts = [(name, page.duration(seconds)) for name, seconds in results["start_up"].items()]
    return page.section(
        "Repair",
        f"""All {results["records"]:,} records of Adult. `repair` copies all 15 fields, and the
        scaler gets the six numeric ones. The loop's time leaves out making dicts of the frame.""",
        page.table(["", "A record", "Ratio", "Target"], rows),
        page.table(["A new process", "Time"], starts),
    )
