"""Wide specs on streams: River with refits and drift, scikit-learn and the refit job."""

import functools
import os
import pickle
import signal
import subprocess
import sys
import threading

import pandas as pd
import pytest

import streamclean
from streamclean._histogram import counting
from streamclean._online import LiveCleaner, attempt, make_window, window_from_bytes
from streamclean.sklearn import RepairTransformer
from streamclean_river import Cleaner
from tests.online.streams import WIDE, gap_left, learn, pupils
from tests.online.test_policy import BATCH, Job, Live

pytestmark = pytest.mark.filterwarnings("error::streamclean.StreamcleanWarning")


def run(cleaner, records):
    repaired = []
    for record in records:
        repaired.append(cleaner.transform_one(record))
        cleaner.learn_one(record)
    return repaired


def test_a_drift_is_noticed_and_mended():
    cleaner = Cleaner(WIDE, window=3_000, refit_every=None, refit_on_drift=True, seed=0)
    assert gap_left(run(cleaner, pupils(4_000))[2_000:]) < 0.25
    assert cleaner.table.spec.solver == "chain"
    alarms = cleaner.stats.drifts
    flipped = run(cleaner, pupils(9_000, seed=1, gap=-1))
    assert gap_left(flipped[:500]) > 1.5
    assert gap_left(flipped[-2_000:]) < 0.25
    assert cleaner.stats.drifts > alarms
    assert cleaner.stats.failed_refits == 0
    lines = cleaner.debug_one(flipped[0]).splitlines()
    assert len(lines) <= 14
    assert sum(float(line.split("%")[0]) for line in lines[1:]) == pytest.approx(100, abs=0.1)


def test_records_flow_while_a_refit_is_under_way(monkeypatch):
    table, gate = streamclean.fit(pupils(2_000), WIDE), threading.Event()
    monkeypatch.setattr(attempt, "refit", lambda *_: gate.wait(60) and table)
    monkeypatch.setattr("sys.executable", "")  # With no process to be had, a thread must do.
    cleaner = Cleaner(WIDE, table, refit_every=1_000)
    repaired = run(cleaner, pupils(3_500, seed=1))
    refits = cleaner.stats.refits
    gate.set()
    assert (refits, gap_left(repaired) < 0.2) == (0, True)
    cleaner._live._refitter.job.join(60)
    cleaner.learn_one(repaired[0])
    assert cleaner.stats.refits == 1


def test_a_child_process_fits_the_same_table_and_can_be_stopped(monkeypatch):
    stream = pupils(1_000)
    expected = streamclean.fit(stream, WIDE)
    monkeypatch.setattr(attempt, "refit", None)  # No fit is possible in this process.
    cleaner = learn(LiveCleaner(WIDE, background=True), stream)
    assert cleaner.awaits_table
    cleaner._refitter.job.join(120)
    cleaner.tick()
    assert (cleaner.table, cleaner.awaits_table) == (expected, False)

    closed = learn(LiveCleaner(WIDE, background=True), stream)
    job = closed._refitter.job
    closed.close()
    job.join(60)
    assert (job.is_alive(), job.outcome) == (False, None)


def test_a_fit_whose_process_is_killed_is_not_repeated_in_the_stream():
    killed = attempt.BackgroundFit(functools.partial(signal.raise_signal, signal.SIGKILL), True)
    killed.start()
    assert str(killed.wait()) == "its process was ended by signal 9"


def test_a_child_ignores_an_interrupt_and_ends_with_its_parent(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    task = f"import signal, time; held = open({str(pipe)!r}, 'w'); signal.raise_signal(2); "
    task += "print('working', file=held, flush=True); time.sleep(100); print('done', file=held)"
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import functools\nfrom streamclean._online.child import Child\n"
        f"Child().run(functools.partial(exec, {task!r}, {{}}))"
    )
    with subprocess.Popen([sys.executable, script]) as parent, pipe.open() as lines:
        first = lines.readline()
        parent.kill()
        assert (first, lines.read()) == ("working\n", "")


@pytest.mark.parametrize("fixed", [{"seed": 1}, {"key": "id"}])
def test_with_a_seed_or_a_key_a_run_repeats_even_through_a_pickle(fixed):
    stream = [{**record, "id": number} for number, record in enumerate(pupils(3_200))]
    cleaner, other = (Cleaner(WIDE, refit_every=1_000, **fixed) for _ in range(2))
    first = run(other, stream[:2_100])
    copy = pickle.loads(pickle.dumps(other))
    assert run(cleaner, stream) == first + run(copy, stream[2_100:])
    assert cleaner.table == copy.table
    assert cleaner.table.summary.records == 2_000


def test_a_window_by_time_stays_bounded_and_uniform(monkeypatch):
    monkeypatch.setattr(counting, "_SAMPLE_CELLS", 6_000)
    window = make_window(WIDE, "100s")
    # The busy pane has five times the records of the quiet one, and no other group.
    for second, sex, count in [(0, "F", 2_000), (50, "M", 10_000)]:
        for record in pupils(count, seed=second):
            window.add(tuple({**record, "sex": sex}[name] for name in WIDE.names), second)
    restored = window_from_bytes(window.to_bytes(), WIDE)
    assert [len(part) for part in restored.parts()] == [600, 600]
    counts = restored.histogram()
    assert (counts.records, window.uncounted) == (12_000, 0)
    groups = streamclean.fit(counts, WIDE)._makeup.groups
    assert groups["f"] == pytest.approx(1 / 6, abs=0.04)


@pytest.mark.parametrize("start", [Live, Job])
def test_the_policy_holds_for_the_chain(start, tmp_path):
    refits = start(tmp_path, WIDE, 1)
    assert refits.add(pupils(BATCH)) is None
    assert '"music"' in refits.add([{**record, "music": None} for record in pupils(BATCH)])
    assert 'same "sex"' in refits.add([{**record, "sex": "F"} for record in pupils(BATCH)])
    assert refits.add(pupils(BATCH, seed=1, gap=-1)) is None
    assert gap_left(streamclean.Repairer(refits.table).repair_many(pupils(4_000, 2, -1))) < 0.2


def test_a_chain_that_does_worse_is_held_back():
    good, lines = streamclean.fit(pupils(3_000), WIDE), []
    arguments = {"window": 5_000, "refit_every": 5_000, "background": False, "log": lines.append}
    cleaner = learn(LiveCleaner(WIDE, good, **arguments), pupils(4_000, 1, -1) + pupils(1_000, 2))
    assert cleaner.table is good
    assert "on the latest 1000 records it leaves" in lines[0]


def test_scikit_learn_repairs_held_out_rows():
    train, test = pd.DataFrame(pupils(3_000)), pd.DataFrame(pupils(4_000, seed=1))
    repair = RepairTransformer(WIDE, random_state=0).fit(train, sample_weight=[0.5, 1.5] * 1_500)
    repaired = pickle.loads(pickle.dumps(repair)).transform(test)
    assert repaired.dtypes.equals(test.dtypes)
    assert gap_left(repaired.to_dict("records")) < 0.2 < 0.9 < gap_left(test.to_dict("records"))
