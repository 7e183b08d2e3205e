"""False alarms of the drift monitor on steady streams, and its delay once the dependence moves.

A block is a tenth of the window.

A steady stream draws from a data set with replacement. Drift gives a share of the records the
y of another group. The only refits are the monitor's own, so a table's errors are not refreshed.
"""

import random
import statistics
from pathlib import Path

import pandas as pd

import streamclean
from benchmarks import page
from streamclean_river import Cleaner
from tests import datasets

WINDOW = 50_000
TABLES, BLOCKS_A_TABLE = 10, 50
TRIALS, GIVE_UP = 10, 50_000


def _warm(spec, people, rng, window=WINDOW) -> Cleaner:
    """A cleaner with a full window, and a table fitted to as many records."""
    first = rng.choices(people, k=window)
    cleaner = Cleaner(spec, streamclean.fit(first, spec), window, None, refit_on_drift=True)
    for record in rng.choices(people, k=window + rng.randrange(window // 10)):
        cleaner.learn_one(record)
    return cleaner


def _false_alarms(spec, people, window, rng) -> dict:
    alarms = 0
    for _ in range(TABLES):
        cleaner = _warm(spec, people, rng, window)
        before = cleaner.stats.drifts
        for record in rng.choices(people, k=BLOCKS_A_TABLE * window // 10):
            cleaner.learn_one(record)
        alarms += cleaner.stats.drifts - before
    return {"blocks": TABLES * BLOCKS_A_TABLE, "alarms": alarms}


def _delay(spec, people, share, rng) -> dict:
    name = spec.y[0]
    first, second = pd.Series([person[name] for person in people]).value_counts().index[:2]
    swap, delays = {first: second, second: first}, []
    for _ in range(TRIALS):
        cleaner = _warm(spec, people, rng)
        before = cleaner.stats.drifts
        for number, record in enumerate(rng.choices(people, k=GIVE_UP), 1):
            moved = rng.random() < share
            group = swap.get(record[name], record[name]) if moved else record[name]
            cleaner.learn_one({**record, name: group})
            if number % 100 == 0 and cleaner.stats.drifts > before:
                delays.append(number)
                break
    return {
        "trials": TRIALS,
        "found": len(delays),
        "median_records": statistics.median(delays) if delays else None,
        "most_records": max(delays, default=None),
    }


def run() -> dict:
    rng, results = random.Random(0), {}
    for name, data, spec_file in [
        ("adult", datasets.ADULT_TRAIN, datasets.ADULT_SPEC),
        ("compas", datasets.COMPAS, datasets.COMPAS_SPEC),
    ]:
        spec = streamclean.Spec.load(spec_file)
        people = pd.read_csv(data)[list(spec.names)].to_dict("records")
        results[name] = {
            "steady_by_window": {
                str(size): _false_alarms(spec, people, size, rng) for size in (WINDOW, 5_000)
            },
            "delay_by_share_moved": {
                str(share): _delay(spec, people, share, rng) for share in (1.0, 0.5, 0.25)
            },
        }
    return {"window": WINDOW, **results}


def render(results: dict, images: Path) -> str:
    rows = []
    for key, name in (("adult", "Adult"), ("compas", "COMPAS")):
        steady = results[key]["steady_by_window"].values()
        alarms = (
            f"{sum(s['alarms'] for s in steady)} in {sum(s['blocks'] for s in steady):,} blocks"
        )
        delays = [
            (f"{d['median_records']:,.0f}" if d["found"] else "none")
            + f" ({d['found']} of {d['trials']} found)"
            for d in results[key]["delay_by_share_moved"].values()
        ]
        rows.append([name, alarms, *delays])
    return page.section(
        "The drift monitor",
        f"""A steady stream draws from the data with replacement, with windows of {WINDOW:,} and
        5,000 and no scheduled refits. Drift swaps the two largest groups in a share of the records;
        the delay is the median number of records to an alarm, among the trials with one within
        {GIVE_UP:,}.""",
        page.table(["", "False alarms", "Delay, all swapped", "Half", "A quarter"], rows),
    )
