"""A scheduler refits a table from each day's file, and a running cleaner follows the table."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time

import streamclean
from streamclean_river import Cleaner

STREAMCLEAN = [sys.executable, "-m", "streamclean"]
SPEC = streamclean.Spec(x=["marital-status"], y=["sex"], given=["occupation"])
CONSTRAINT = ["--x", "marital-status", "--y", "sex", "--given", "occupation"]


def refit(*arguments):
    """What cron or Airflow would run."""
    command = [*STREAMCLEAN, "refit", *arguments, *CONSTRAINT, "-o", "adult.table", "--json"]
    report = json.loads(subprocess.check_output(command))
    print(f"job: {report['status']}, {report['window_records']} records, table {report['table']}")


def serve(cleaner):
    time.sleep(1)  # A cleaner looks at its file once a second.
    cleaner.transform_one({"marital-status": "Divorced", "sex": "Female", "occupation": "Sales"})
    print(f"cleaner: table {cleaner.stats.table_id}")


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    subprocess.run([*STREAMCLEAN, "sample"], check=True)
    refit("people.csv")
    cleaner = Cleaner(SPEC, watch="adult.table")
    serve(cleaner)
    refit("people.csv", "new.csv")
    serve(cleaner)
    refit("--rollback")
    serve(cleaner)
