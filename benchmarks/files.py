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

COPIES = (6, 60)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=100_000),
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
    for copies in COPIES:
        frame = pd.concat([test] * copies, ignore_index=True)
        for ending, write in WRITERS.items():
            data, out = folder / f"data.{ending}", folder / f"out.{ending}"
            write(frame, data)
            ours = ("-m", "streamclean")
            result = {
                "format": ending,
                "records": len(frame),
                "fit": measure(*ours, "fit", data, "--spec", datasets.ADULT_SPEC, "-o", table),
                "repair": measure(*ours, "repair", data, "--table", table, "-o", out),
            }
            if ending == "csv":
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


def render(results: dict, images: Path) -> str:
    def shown(run: dict) -> str:
        return f"{run['seconds']:.1f} s, {run['peak_mb']} MB"

    runs = results["commands"]
    rows = [(r["format"], f"{r['records']:,}", shown(r["fit"]), shown(r["repair"])) for r in runs]
    copy = [r["pandas_read_and_write"] for r in runs if "pandas_read_and_write" in r][-1]
    audits = " and ".join(
        f"{a['seconds']} s for {a['records']:,} records" for a in results["audit"]
    )
    return page.section(
        "Files",
        """The commands on copies of Adult's test file, each run once in its own process: CPU time,
        start-up included, and peak memory.""",
        page.table(["Format", "Records", "`fit`", "`repair`"], rows),
        f"""pandas takes {shown(copy)} just to read and write the larger CSV file. The audit of a
        histogram takes {audits}.""",
    )
