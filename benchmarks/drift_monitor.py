"""False alarms of the drift monitor on steady streams, and its delay once the dependence moves.

A block is a tenth of the window.

A steady stream draws from a data set with replacement. Drift gives a share of the records the
y of another group. The only refits are the monitor's own, so a table's errors are not refreshed.
"""

import copy
import random
import statistics
from pathlib import Path

import pandas as pd

import streamclean
from benchmarks import page
from streamclean_river import Cleaner
from tests import datasets

WINDOW = 50_000
TRIALS, GIVE_UP = 10, 50_000
SHARES = (1.0, 0.5, 0.25)

CASES = {
    "Adult": (datasets.ADULT_TRAIN, datasets.ADULT_SPEC, 5, 50),
    "COMPAS": (datasets.COMPAS, datasets.COMPAS_SPEC, 5, 50),
    "Adult, six columns": (datasets.ADULT_TRAIN, datasets.ADULT_WHOLE, 2, 25),
}
"""The data and spec; the tables for each steady window, and the blocks for each table."""


def _warm(spec, table, people, rng, window) -> Cleaner:
    """A cleaner that has seen a full window."""
    cleaner = Cleaner(spec, table, window, None, refit_on_drift=True)
    for record in rng.choices(people, k=window + rng.randrange(window // 10)):
        cleaner.learn_one(record)
    return cleaner


def _table(spec, people, rng, window):
    return streamclean.fit(rng.choices(people, k=window), spec)


def _false_alarms(spec, people, window, tables, blocks, rng) -> dict:
    alarms = 0
    for _ in range(tables):
        cleaner = Cleaner(
            spec, _table(spec, people, rng, window), window, None, refit_on_drift=True
        )
        for record in rng.choices(people, k=blocks * window // 10):
            cleaner.learn_one(record)
        alarms += cleaner.stats.drifts
    return {"blocks": tables * blocks, "alarms": alarms}


def _delays(spec, people, rng) -> dict:
    name = spec.y[0]
    first, second = pd.Series([person[name] for person in people]).value_counts().index[:2]
    swap, delays = {first: second, second: first}, {share: [] for share in SHARES}
    for _ in range(TRIALS):
        warm = _warm(spec, _table(spec, people, rng, WINDOW), people, rng, WINDOW)
        for share in SHARES:
            cleaner = copy.deepcopy(warm)
            before = cleaner.stats.drifts
            for number, record in enumerate(rng.choices(people, k=GIVE_UP), 1):
                moved = rng.random() < share
                group = swap.get(record[name], record[name]) if moved else record[name]
                cleaner.learn_one({**record, name: group})
                if number % 100 == 0 and cleaner.stats.drifts > before:
                    delays[share].append(number)
                    break
    return {str(share): found for share, found in delays.items()}


def run() -> dict:
    rng, results = random.Random(0), {}
    for name, (data, spec_file, tables, blocks) in CASES.items():
        spec = streamclean.Spec.load(spec_file)
        people = pd.read_csv(data)[list(spec.names)].to_dict("records")
        steady = [_false_alarms(spec, people, n, tables, blocks, rng) for n in (WINDOW, 5_000)]
        results[name] = {
            **{key: sum(one[key] for one in steady) for key in ("alarms", "blocks")},
            "delays": _delays(spec, people, rng),
        }
    return results


def claims(results: dict) -> list[tuple[str, str, bool]]:
    found = len(results["Adult"]["delays"]["0.25"])
    alarms, blocks = (sum(one[key] for one in results.values()) for key in ("alarms", "blocks"))
    return [
        (
            "The monitor finds a quarter of Adult's records swapped, in 8 of 10 trials",
            f"{found} of {TRIALS}",
            found >= 0.8 * TRIALS,
        ),
        ("The monitor raises no false alarm", f"{alarms} in {blocks:,} blocks", alarms == 0),
    ]


def render(results: dict, images: Path) -> str:
    rows = [
        [
            name,
            f"{one['alarms']} in {one['blocks']:,} blocks",
            *(
                (f"{statistics.median(found):,.0f}" if found else "none")
                + f" ({len(found)} of {TRIALS} found)"
                for found in one["delays"].values()
            ),
        ]
        for name, one in results.items()
    ]
    return page.section(
        "The drift monitor",
        f"""A steady stream draws from the data with replacement, with windows of {WINDOW:,} and
        5,000 and no scheduled refits. Drift swaps the two largest groups in a share of the records;
        the delay is the median number of records to an alarm, among the trials with one within
        {GIVE_UP:,}.""",
        page.table(["", "False alarms", "Delay, all swapped", "Half", "A quarter"], rows),
    )
