import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import streamclean
from streamclean._cli import app
from streamclean._files import count_files
from streamclean._histogram import counting
from streamclean._refit import inputs
from streamclean._storage import pack, unpack
from tests import datasets
from tests.files.programs import WRITTEN
from tests.online.streams import SPEC, people

JOB = ["refit", "--x", "status", "--y", "sex", "--given", "job", "-o", "t.table", "--json"]
DAYS = {f"day{n}.csv": people(1_000, seed=n) for n in range(1, 5)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, records in DAYS.items():
        pd.DataFrame(records).to_csv(name, index=False)
    return tmp_path


def run(*arguments, code=0, job=JOB, stdin=None):
    """The JSON report or, for bad input, the message."""
    result = CliRunner().invoke(app, [*job, *arguments], input=stdin, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stderr if code == 2 else json.loads(result.stdout)


def fitted(*days):
    return streamclean.fit([x for day in days for x in DAYS[f"day{day}.csv"]], SPEC).id


def served():
    return streamclean.load("t.table").id


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_run_gives_the_offline_fit_of_all_inputs_so_far():
    assert run("day1.csv")["table"] == served() == fitted(1)
    streamclean.Histogram.of(DAYS["day3.csv"], SPEC).save("day3.histogram")
    report = run("day2.csv", "day3.histogram")
    assert (report["status"], report["window_records"]) == ("refitted", 3_000)
    assert served() == fitted(1, 2, 3)


def test_the_same_content_counts_once_whatever_its_name_or_packing(folder):
    run("day1.csv", "day1.csv")
    shutil.copy("day1.csv", "copy.csv")
    (folder / "day1.csv.gz").write_bytes(gzip.compress((folder / "day1.csv").read_bytes()))
    before, written = files(folder), os.stat("t.table").st_mtime_ns
    report = run("day1.csv", "copy.csv", "day1.csv.gz")
    assert (report["status"], report["window_records"]) == ("unchanged", 1_000)
    assert {entry["status"] for entry in report["inputs"]} == {"duplicate"}
    assert (files(folder), os.stat("t.table").st_mtime_ns) == (before, written)


def test_standard_input_counts_once_though_its_first_run_learned_bins():
    text = pd.DataFrame(DAYS["day1.csv"]).assign(job=lambda f: f.id / 7).to_csv(index=False)
    assert [run("-", stdin=text)["status"] for _ in range(2)] == ["refitted", "unchanged"]
    assert "standard input" in run("-", stdin="a,b\n1,2\n", code=2)


def test_a_users_files_in_the_state_folder_are_left_alone(folder):
    streamclean.Histogram.of(DAYS["day1.csv"], SPEC).save("20240101.histogram")
    before = files(folder)
    run("20240101.histogram", "--state", ".")
    assert before.items() <= files(folder).items()


def test_a_file_that_is_still_being_written_is_refused(monkeypatch):
    def count_then_append(paths, *arguments):
        counts = count_files(paths, *arguments)
        with open(paths[0], "a") as file:
            file.write("1000,a,F,single\n")
        return counts

    monkeypatch.setattr(inputs, "count_files", count_then_append)
    assert "changed while it was read" in run("day1.csv", code=2)


def test_a_file_that_grew_replaces_itself_and_one_written_anew_adds():
    run("day1.csv")
    pd.DataFrame(DAYS["day2.csv"]).to_csv("day1.csv", mode="a", header=False, index=False)
    assert run("day1.csv")["inputs"][0]["status"] == "grown"
    assert served() == fitted(1, 2)
    shutil.copy("day3.csv", "day1.csv")
    assert run("day1.csv")["table"] == fitted(1, 2, 3)


def test_a_count_window_slides_and_a_glob_does_not_bring_old_inputs_back():
    for upto in range(1, 5):
        run(*list(DAYS)[:upto], "--window", "1500")
    assert served() == fitted(3, 4)
    assert run(*DAYS, "--window", "1500")["status"] == "unchanged"


def test_a_time_window_goes_by_the_inputs_own_times():
    for day, at in [(1, "2024-01-01"), (3, "2024-01-09"), (2, "2024-01-05")]:
        run(f"day{day}.csv", "--window", "7d", "--at", at)
    assert served() == fitted(2, 3)
    report = run("day4.csv", "--window", "7d", "--at", "2023-06-01")
    assert (report["status"], report["inputs"][0]["in_window"]) == ("unchanged", False)


def test_too_little_data_is_kept_for_the_next_run():
    for _ in range(2):
        assert run("day1.csv", "--min-records", "1500", code=3)["table"] is None
    assert not os.path.exists("t.table")
    assert run("day2.csv", "--min-records", "1500")["table"] == fitted(1, 2)


def test_a_failed_fit_or_a_bad_input_changes_nothing(folder):
    run("day1.csv")
    for part in range(3):  # Each is within the limit of levels, but not all three together.
        ids = [{**x, "job": f"j{part}-{x['id']}"} for x in people(900)]
        pd.DataFrame(ids).to_csv(f"ids{part}.csv", index=False)
        pd.DataFrame(ids[::-1]).assign(job=lambda f: f.job + "b").to_csv(f"more{part}.csv")
    (folder / "other.csv").write_text("a,b\n1,2\n")
    before = files(folder)
    report = run(*(f"{kind}{n}.csv" for kind in ("ids", "more") for n in range(3)), code=4)
    assert (report["table"], report["window_records"]) == (fitted(1), 1_000)
    assert '"job"' in report["message"]
    assert "other.csv" in run("day2.csv", "other.csv", code=2)
    assert "absent.csv" in run("day2.csv", "absent.csv", code=2)
    assert files(folder) == before


def test_rollback_restores_table_and_window_and_a_retry_does_not_undo_it():
    run("day1.csv")
    run("day2.csv")
    assert run("--rollback")["table"] == served() == fitted(1)
    assert run("day2.csv")["status"] == "unchanged"
    assert run("--rollback", "--to", fitted(1, 2))["window_records"] == 2_000
    for _ in range(2):
        assert run("--rollback", "--to", fitted(1))["table"] == served() == fitted(1)
    report = run("day2.csv", "day3.csv")
    assert [entry["table"] for entry in report["history"]] == [fitted(1), fitted(1, 3)]
    assert run("day1.csv", "day2.csv", "--recount")["table"] == fitted(1, 2, 3)


def test_only_what_a_rollback_can_need_is_kept(folder):
    for name in DAYS:
        run(name, "--window", "1000", "--keep", "1")
    suffixes = sorted(path.suffix for path in (folder / "t.table.state").glob("*.*"))
    assert suffixes == [".histogram", ".histogram", ".table", ".table"]
    assert run("--rollback")["table"] == fitted(3)
    assert "no earlier table" in run("--rollback", code=2)
    assert fitted(4) in run("--rollback", "--to", "0000", code=2)


def test_a_table_from_fit_can_be_rolled_back_to():
    streamclean.fit(DAYS["day4.csv"], SPEC).save("t.table")
    run("day1.csv")
    assert run("--rollback")["table"] == served() == fitted(4)


def test_a_new_setting_refits_but_a_new_constraint_is_refused(folder):
    run("day1.csv")
    (folder / "s.toml").write_text('x = ["status"]\ny = ["sex"]\ngiven = ["job"]\nstrength = 0.5')
    run(job=["refit", "--spec", "s.toml", "-o", "t.table", "--json"])
    assert streamclean.load("t.table").spec.strength == 0.5
    assert "another spec" in run("--given", "id", code=2)


@pytest.mark.parametrize("early", [False, True], ids=["at the fit", "while counting"])
def test_bins_that_were_learned_stay(early, monkeypatch):
    if early:
        monkeypatch.setattr(counting, "_CELLS_BEFORE_BINS", 100)
    rng = np.random.default_rng(0)
    for n in range(3):
        pay = rng.random(1_000) * (n + 1)
        pd.DataFrame({"pay": pay, "sex": rng.choice(["F", "M"], 1_000)}).to_csv(f"p{n}.csv")
    job = ["refit", "--x", "pay", "--y", "sex", "-o", "t.table", "--json"]
    run("p0.csv", "p1.csv", job=job)
    edges = streamclean.load("t.table").spec.column("pay").edges
    assert run("p2.csv", job=job)["window_records"] == 3_000
    assert streamclean.load("t.table").spec.column("pay").edges == edges


def test_rows_may_carry_counts():
    grouped = pd.DataFrame(DAYS["day1.csv"]).groupby(["job", "sex", "status"]).size()
    grouped.rename("n").to_csv("grouped.csv")
    assert run("grouped.csv", "--count", "n")["table"] == fitted(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["day1.csv", "--at", "2999-01-01"], "in the future"),
        (["day1.csv", "--at", "20240101"], "write it like"),
        (["day1.csv", "--window", "soon"], "--window"),
        (["day1.csv", "--rollback"], "takes no data"),
        (["--rollback"], "no state folder"),
        (["--to", "abc"], "goes with --rollback"),
        (["day1.csv", "-o", "day2.csv"], "will not write over it"),
        (["day1.csv", "-o", "nowhere/t.table"], "does not exist"),
    ],
)
def test_misuse_is_refused(arguments, message):
    assert message in run(*arguments, code=2)


def test_a_damaged_state_is_refused_and_the_table_kept(folder):
    run("day1.csv")
    path = folder / "t.table.state/state"
    good = path.read_bytes()
    payload = unpack("refit-state", good, {1: dict}, "it")
    outside = [{"digest": "../day1.csv", "records": 1, "time": 0.0}]
    changes = [{"window": outside}, {"current": 7}, {"generations": None}]
    for bad in [good[:-9], *(pack("refit-state", 1, {**payload, **c}) for c in changes)]:
        path.write_bytes(bad)
        assert "damaged" in run("day2.csv", code=2)
    assert served() == fitted(1)


def test_a_run_gives_way_to_one_that_holds_the_folder():
    run("day1.csv")
    with filelock.FileLock("t.table.state/lock"):
        assert run("day2.csv", "--wait", "0", code=5)["table"] == served() == fitted(1)


def test_runs_at_once_each_add_their_input():
    command = [sys.executable, "-m", "streamclean", *JOB]
    names = ["day1.csv", "day2.csv", "day2.csv", "day3.csv"]
    runs = [subprocess.Popen([*command, name], stdout=subprocess.DEVNULL) for name in names]
    assert [process.wait(180) for process in runs] == [0] * 4
    assert served() == fitted(1, 2, 3)


# Dies just before its nth change to a folder, by a signal that allows no tidying up.
DYING = """
import os, signal, sys
from streamclean._cli import main
left = int(sys.argv.pop(1))
def hook(event, arguments):
    global left
    if event in ("os.rename", "os.remove") and "t.table" in str(arguments[0]):
        left -= os.path.exists(arguments[0])
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(hook)
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_killed_at_any_step_it_leaves_the_old_or_the_new_and_a_retry_finishes(folder):
    settings = ["--window", "1000", "--keep", "0"]
    run("day1.csv", *settings)
    start, tables_left = files(folder), []
    for step in range(20):
        shutil.rmtree("t.table.state")
        os.mkdir("t.table.state")
        for path, content in start.items():
            path.write_bytes(content)
        command = [sys.executable, "-c", DYING, str(step), *JOB, "day2.csv", *settings]
        code = subprocess.run(command, stdout=subprocess.DEVNULL, timeout=120).returncode
        if code == 0:
            break
        assert code == -signal.SIGKILL
        tables_left.append(served())
        report = run("day2.csv", *settings)
        assert (report["window_records"], served()) == (1_000, fitted(2))
        assert len(files(folder)) == len(start)
    assert tables_left == [fitted(1)] * 4 + [fitted(2)] * 2


def test_without_json_it_reports_in_words():
    printed = CliRunner().invoke(app, [*JOB[:-1], "day1.csv", "day1.csv"]).stdout
    assert "day1.csv: new, 1,000 records\nday1.csv: duplicate\n" in printed
    assert f"Table {fitted(1)} is in service" in printed


def test_a_state_folder_of_version_1_goes_on():
    shutil.copytree(datasets.SAMPLES / "v1-refit.state", "t.table.state")
    report = run("day3.csv", "--at", "2024-01-03")
    assert (len(report["history"]), served()) == (3, fitted(1, 2, 3))
    assert run("--rollback")["window_records"] == 2_000


def test_each_part_of_a_folder_is_an_input():
    shutil.copytree(WRITTEN / "spark-folder", "lake")
    job = ["refit", "--x", "job", "--y", "sex", "--given", "year", "-o", "t.table", "--json"]
    first, again = (run("lake", "--min-records", "1", job=job) for _ in range(2))
    assert (first["window_records"], again["status"]) == (60, "unchanged")
    assert len(first["inputs"]) == len(list(Path("lake").rglob("*.parquet"))) > 1
