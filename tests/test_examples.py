"""Each example runs as a user would run it, and shows what it claims."""

import re
import subprocess
import sys

from tests import datasets

EXAMPLES = datasets.ROOT / "examples"


def run(name, *arguments):
    command = [sys.executable, "-W", "error::UserWarning", EXAMPLES / f"{name}.py", *arguments]
    return subprocess.check_output(command, text=True, timeout=300)


def figures(name, *arguments):
    found = re.findall(r"^(.+): (-?[\d.]+)%?$", run(name, *arguments), re.MULTILINE)
    return {label: float(value) for label, value in found}


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("*.py"))


def test_drift(tmp_path):
    percent_left = figures("drift", tmp_path / "drift.png")
    assert percent_left["Cleaner"] <= 2
    assert percent_left["frozen table"] > 100
    assert (tmp_path / "drift.png").read_bytes().startswith(b"\x89PNG")


def test_river_pipeline():
    shown = figures("river_pipeline")
    assert shown["violation out"] < 0.15 * shown["violation in"]
    assert shown["accuracy, repaired"] > shown["accuracy, raw"] - 0.03


def test_river_label():
    shown = figures("river_label")
    assert shown["accuracy, repaired"] > shown["accuracy, dirty"] + 0.1


def test_sklearn_pipeline():
    shown = figures("sklearn_pipeline")
    assert 0.84 < shown["AUC, repaired"] < shown["AUC, raw"]


def test_refit_job():
    printed = run("refit_job")
    published = re.findall(r"^job: .* table (\w+)$", printed, re.MULTILINE)
    assert re.findall(r"^cleaner: table (\w+)$", printed, re.MULTILINE) == published
    assert published[0] == published[2] != published[1]
