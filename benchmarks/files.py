"""Time and peak memory of the commands on files, at two sizes, and of the audit's test.

Each command runs in a process of its own, so its start-up is included. Times are CPU seconds.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import streamclean
from benchmarks import page
from tests import datasets

JOBS = [
    ("one column", datasets.ADULT_SPEC, 6),
    ("one column", datasets.ADULT_SPEC, 60),
    ("whole record", datasets.ADULT_WHOLE, 6),
]
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=100_000),
    "folder": lambda frame, path: frame.to_parquet(path, partition_cols=["marital-status"]),
}

# A child's peak memory starts from its parent's, so a small parent stands in between.
METER = """
import json, resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([used.ru_utime + used.ru_stime, used.ru_maxrss]))
"""
PANDAS_COPY = "import pandas, sys; pandas.read_csv(sys.argv[1]).to_csv(sys.argv[2], index=False)"


def measure(*arguments) -> dict:
    command = [sys.executable, "-c", METER, sys.executable, *map(str, arguments)]
    seconds, peak = json.loads(subprocess.check_output(command))
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": round(seconds, 2), "peak_mb": round(megabytes)}


def commands(test: pd.DataFrame, folder: Path) -> list[dict]:
    results, table = [], folder / "adult.table"
    for job, (name, spec, copies) in enumerate(JOBS):
        frame = pd.concat([test] * copies, ignore_index=True)
        for ending, write in WRITERS.items():
            data, out = folder / f"data{job}.{ending}", folder / f"out{job}.{ending}"
            write(frame, data)
            ours = ("-m", "streamclean")
            result = {
                "spec": name,
                "format": ending,
                "records": len(frame),
                "fit": measure(*ours, "fit", data, "--spec", spec, "-o", table),
                "repair": measure(*ours, "repair", data, "--table", table, "-o", out),
            }
            if ending == "csv" and copies == 60:
                result["pandas_read_and_write"] = measure("-c", PANDAS_COPY, data, out)
            results.append(result)
    return results


def audits(test: pd.DataFrame) -> list[dict]:
    spec, results = streamclean.Spec.load(datasets.ADULT_SPEC), []
    for weight in (1, 10**6):
        histogram = streamclean.Histogram.of(test.assign(n=weight), spec, count="n")
        started = time.process_time()
        found = streamclean.audit(histogram, spec)
        seconds = round(time.process_time() - started, 2)
        results.append(
            {"records": found.records, "permutations": found.permutations, "seconds": seconds}
        )
    return results


def run() -> dict:
    test = pd.read_csv(datasets.ADULT_TEST)
    with tempfile.TemporaryDirectory() as folder:
        return {"commands": commands(test, Path(folder)), "audit": audits(test)}


def claims(results: dict) -> list[tuple[str, str, bool | None]]:
    found = []
    for ending in ("csv", "parquet"):
        small, large = (
            run["repair"]["peak_mb"]
            for run in results["commands"]
            if (run["spec"], run["format"]) == ("one column", ending)
        )
        claim = f"Memory of `repair` on {ending}, at ten times the records"
        found.append((claim, f"{small} MB, then {large} MB", None))
    return found


def render(results: dict, images: Path) -> str:
    def shown(run: dict) -> str:
        return f"{run['seconds']:.1f} s, {run['peak_mb']} MB"

    runs = results["commands"]
    rows = [
        (r["spec"], r["format"], f"{r['records']:,}", shown(r["fit"]), shown(r["repair"]))
        for r in runs
    ]
    copy = [r["pandas_read_and_write"] for r in runs if "pandas_read_and_write" in r][-1]
    audits = " and ".join(
        f"{a['seconds']} s for {a['records']:,} records" for a in results["audit"]
    )
    return page.section(
        "Files",
        """The commands on copies of Adult's test file, each run once in its own process: CPU time,
        start-up included, and peak memory. The folder is Parquet, partitioned by a column that is
        repaired.""",
        page.table(["Repaired", "Format", "Records", "`fit`", "`repair`"], rows),
        f"""pandas takes {shown(copy)} just to read and write the larger CSV file. The audit of a
        histogram takes {audits}.""",
    )
