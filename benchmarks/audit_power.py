"""Power, false alarms and time of the audit on twelve given columns, beside other libraries'."""

import json
import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.stats import beta
from threadpoolctl import threadpool_limits

import streamclean
from benchmarks import page
from tests.audit.confounded import GIVEN, SHAPES, confounded
from tests.datasets import ROOT

LEVEL, EFFECT, RECORDS = 0.01, 0.25, 10_000
CASES = {"power": (RECORDS, EFFECT, 5), "large": (RECORDS, 0, 10), "small": (2_000, 0, 70)}
"""Records, effect and trials, for each shape. Under 149 in all, none could show a rate of 2%."""

PEER_TRIALS = 10
"""The other libraries run on the first few trials of each case and shape."""

OURS = "streamclean"
_PEERS = ".cache/peers"
INSTALL = f"python -m venv {_PEERS} && {_PEERS}/bin/pip install pgmpy==1.1.2 causal-learn==0.1.4.8"


def _ours(trial: tuple) -> tuple[float, float]:
    data, start = confounded(*trial), time.process_time()
    with threadpool_limits(1):
        found = streamclean.audit(data, streamclean.Spec(x=["x"], y=["y"], given=GIVEN))
    return found.p_value, time.process_time() - start


def _peers(trials: list[tuple]) -> list[dict]:
    python = ROOT / _PEERS / "bin/python"
    if not python.exists():
        return [{} for _ in trials]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{i}.npy") for i in range(len(trials))]
        for path, trial in zip(paths, trials, strict=True):
            np.save(path, confounded(*trial).to_numpy(float))
        # Isolated, so that this folder's modules do not hide the libraries' own.
        command = [python, "-I", "-W", "ignore", Path(__file__).with_name("audit_peers.py"), *paths]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(command, stdout=subprocess.PIPE, env=one_thread, check=True)
    return json.loads(done.stdout)


def run() -> dict:
    plan = [(case, shape, n) for case in CASES for shape in SHAPES for n in range(CASES[case][2])]
    trials = [(shape, *CASES[case][:2], 1_000 + i) for i, (case, shape, _) in enumerate(plan)]
    shared = [trial for trial, (*_, n) in zip(trials, plan, strict=True) if n < PEER_TRIALS]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        peers = pool.submit(_peers, shared)
        ours = list(pool.map(_ours, trials))
    results: dict = {}
    others = dict(zip(shared, peers.result(), strict=True))
    for (case, shape, _), trial, own in zip(plan, trials, ours, strict=True):
        for test, (p_value, seconds) in {OURS: own, **others.get(trial, {})}.items():
            tally = results.setdefault(test, {}).setdefault(case, {"alarms": {}, "seconds": []})
            tally["alarms"].setdefault(shape, []).append(p_value < LEVEL)
            tally["seconds"].append(seconds)
    return results


def _tally(test: dict, cases: tuple[str, ...], shapes=SHAPES) -> tuple[int, int]:
    alarms = [alarm for case in cases for shape in shapes for alarm in test[case]["alarms"][shape]]
    return sum(alarms), len(alarms)


def claims(results: dict) -> list[tuple[str, str, bool]]:
    found, trials = _tally(results[OURS], ("power",))
    alarms, nulls = _tally(results[OURS], ("large", "small"))
    most = float(beta.ppf(0.95, alarms + 1, nulls - alarms))  # Clopper and Pearson's bound.
    return [
        (
            f"The audit finds an effect of {EFFECT} behind twelve given columns every time",
            f"{found} of {trials}",
            found == trials,
        ),
        (
            "The audit raises at most 2% false alarms",
            f"{alarms} of {nulls}: under {most:.1%} with 95% confidence",
            most <= 0.02,
        ),
    ]


def render(results: dict, images: Path) -> str:
    rows = [
        [
            name,
            "{} of {}".format(*_tally(test, ("power",))),
            *("{} of {}".format(*_tally(test, ("large", "small"), [shape])) for shape in SHAPES),
            page.duration(statistics.median(test["large"]["seconds"])),
        ]
        for name, test in results.items()
    ]
    first, *others = SHAPES
    header = ["Test", "Effects found", f"False alarms: {first}", *others, "Time"]
    return page.section(
        "The audit's power",
        f"""The mean of x and the log odds of a binary y both follow twelve normal given columns, in
        one of four shapes. x has noise of 1. An effect moves x by {EFFECT} in one group of
        {RECORDS:,} records. Data without an effect has {RECORDS:,} records in {CASES["large"][2]}
        trials a shape, and {CASES["small"][0]:,} in {CASES["small"][2]}, of which the other
        libraries get the first {PEER_TRIALS}. Every test rejects at {LEVEL},
        so one with many false alarms "finds" effects whether or not they are there. Time
        is the median CPU time on {RECORDS:,} records; streamclean's is that of a whole audit.""",
        page.table(header, rows),
        f"""causal-learn's KCI is left out, since its time grows with the cube of the records. The
        other libraries run if they have their environment: `{INSTALL}`.""",
    )
