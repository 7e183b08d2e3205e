"""A scheduler refits a table from each day's file, and a running cleaner follows the table."""

import json
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import streamclean
from streamclean_river import Cleaner

DATA = files("streamclean") / "_demo/data"
SPEC = DATA / "adult.toml"


def refit(table, *arguments):
    """What cron or Airflow would run."""
    command = [sys.executable, "-m", "streamclean", "refit", "--spec", SPEC, "-o", table, "--json"]
    report = json.loads(subprocess.check_output([*command, *arguments]))
    print(f"job: {report['status']}, {report['window_records']} records, table {report['table']}")


def serve(cleaner):
    time.sleep(1)  # A cleaner looks at its file once a second.
    cleaner.transform_one({"marital-status": "Divorced", "sex": "Female", "age": 40})
    print(f"cleaner: table {cleaner.stats.table_id}")


with tempfile.TemporaryDirectory() as folder:
    table = Path(folder, "adult.table")
    refit(table, DATA / "adult-train.csv.gz")
    cleaner = Cleaner(streamclean.Spec.load(SPEC), watch=table)
    serve(cleaner)
    refit(table, DATA / "adult-train.csv.gz", DATA / "adult-test.csv.gz")
    serve(cleaner)
    refit(table, "--rollback")
    serve(cleaner)
