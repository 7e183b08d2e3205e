"""One policy says which refitted tables go into service. Here, for the cleaner and the job."""

import json
import random

import pandas as pd
import pytest
from typer.testing import CliRunner

import streamclean
from streamclean import Spec
from streamclean._cli import app
from streamclean._online import LiveCleaner, policy
from tests.online.streams import SPEC, cmi, learn, people

BATCH = 2_000


class Live:
    """Both drivers take batches of records, with a window of ``batches`` and a refit at each."""

    def __init__(self, folder, spec, batches, table=None):
        self.lines = []
        self.cleaner = LiveCleaner(
            spec,
            table,
            window=batches * BATCH,
            refit_every=BATCH,
            min_records=BATCH,
            background=False,
            log=self.lines.append,
        )

    def add(self, records, force=False):
        self.cleaner.set_force(force)
        problem = learn(self.cleaner, records).stats.problem
        return problem if problem and "held back" in problem else None

    @property
    def table(self):
        return self.cleaner.table


class Job:
    def __init__(self, folder, spec, batches, table=None):
        self.folder, self.output, self.runs = folder, folder / "out.table", 0
        self.arguments = ["refit", "-o", self.output, "--window", batches * BATCH, "--json"]
        self.arguments += ["--spec", folder / "spec.toml"]
        settings = {name: getattr(spec, name) for name in ("x", "y", "given", "solver")}
        lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
        (folder / "spec.toml").write_text("\n".join(lines))
        if table is not None:
            table.save(self.output)

    def add(self, records, force=False):
        names = []
        for start in range(0, len(records), BATCH):
            self.runs += 1
            names.append(self.folder / f"{self.runs}.csv")
            frame = pd.DataFrame(records[start : start + BATCH])
            frame.assign(run=self.runs).to_csv(names[-1], index=False)
        return self.run(*names, *["--force"] * force)

    def run(self, *more):
        result = CliRunner().invoke(app, list(map(str, [*self.arguments, *more])))
        report = json.loads(result.stdout)
        assert result.exit_code == (6 if report["status"] == "held-back" else 0), report
        return report["message"] if result.exit_code else None

    @property
    def table(self):
        return streamclean.load(self.output) if self.output.exists() else None


@pytest.fixture(params=[Live, Job])
def start(request, tmp_path):
    return lambda *arguments: request.param(tmp_path, *arguments)


def races(records, seed=0, weights=(5, 3, 2)):
    rng = random.Random(seed)
    return [{**r, "sex": rng.choices("ABC", weights)[0]} for r in people(records, seed)]


def left(table, records):
    return cmi(streamclean.Repairer(table, seed=0).repair_many(records)) / cmi(records)


@pytest.mark.parametrize("column", ["status", "sex", "job"])
def test_a_lost_column_is_held_back_at_once_until_it_is_overruled(start, column):
    refits = start(SPEC, 5)
    assert refits.add(people(5 * BATCH)) is None
    good = refits.table
    for seed in range(6):
        emptied = [{**record, column: None} for record in people(BATCH, seed)]
        assert f'has a value for "{column}"' in refits.add(emptied)
        assert refits.table == good
    assert refits.add(emptied, force=True) is None
    assert refits.table != good


def test_refits_resume_once_the_column_is_back(start):
    refits = start(SPEC, 2, streamclean.fit(people(BATCH), SPEC))
    assert refits.add([{**record, "sex": None} for record in people(BATCH)])
    assert refits.add(people(2 * BATCH, 1, gap=-0.4)) is None
    assert left(refits.table, people(8_000, 2, gap=-0.4)) < 0.05


def test_a_sizeable_group_that_fades_from_the_window_is_missed(start):
    refits = start(SPEC, 10)
    refits.add(races(10 * BATCH))
    reasons = [refits.add(races(BATCH, seed, (5, 3, 0))) for seed in range(1, 12)]
    assert all('lacks a group of "sex"' in reason for reason in reasons[3:])
    assert 'sex = "C"' in refits.table.summary.edited_by_group


def test_a_table_from_elsewhere_knows_its_groups(start):
    table = streamclean.Table.from_bytes(streamclean.fit(races(20_000), SPEC).to_bytes())
    refits = start(SPEC, 1, table)
    assert 'a group of "sex" that was 20%' in refits.add(races(BATCH, 1, (5, 3, 0)))
    assert refits.table == table


def test_a_single_group_never_gets_a_first_table(start):
    refits = start(SPEC, 2)
    assert 'the same "sex"' in refits.add([{**r, "sex": "F"} for r in people(BATCH)])
    assert refits.table is None
    assert refits.add([{**record, "sex": "M"} for record in people(BATCH)]) is None


def test_a_window_that_is_mostly_wrong_does_not_replace_a_table_that_still_works(start):
    good = streamclean.fit(people(10_000), SPEC)
    refits = start(SPEC, 5, good)
    if isinstance(refits, Live):
        refits.cleaner = LiveCleaner(SPEC, good, refit_every=5 * BATCH, window=5 * BATCH, log=len)
    reason = refits.add(people(4 * BATCH, 1, gap=-0.4) + people(BATCH, 2))
    assert "where the table in service leaves 0.00" in reason
    assert refits.table == good


DRIFTS = {
    "the dependence flips": lambda seed: people(BATCH, seed, gap=-0.4),
    "the dependence ends": lambda seed: people(BATCH, seed, gap=0),
    "a group is renamed": lambda seed: [
        {**r, "sex": r["sex"].replace("F", "W")} for r in people(BATCH, seed)
    ],
    "a group shrinks": lambda seed: [
        r for r in people(2 * BATCH, seed) if r["sex"] == "M" or r["id"] % 5 == 0
    ][:BATCH],
    "a column gets gaps": lambda seed: [
        {**r, "job": None} if r["id"] % 2 else r for r in people(BATCH, seed)
    ],
}


@pytest.mark.parametrize("drift", DRIFTS)
def test_real_drift_gets_through(drift):
    refits = Live(None, SPEC, 10)
    refits.add(people(10 * BATCH))
    assert [refits.add(DRIFTS[drift](seed)) for seed in range(1, 13)] == [None] * 12
    assert (refits.cleaner.stats.refits, refits.lines) == (22, [])


@pytest.mark.parametrize(("batches", "early"), [(1, 1_000), (2, 1_000), (3, 1_400), (10, 900)])
def test_a_group_that_is_renamed_within_a_batch_gets_through(start, batches, early):
    refits = start(SPEC, batches)
    refits.add(races(batches * BATCH, 0, (7, 3, 0)))
    assert refits.add(races(early, 1, (7, 3, 0)) + races(BATCH - early, 2, (0, 3, 7))) is None
    for seed in range(3, batches + 4):
        assert refits.add(races(BATCH, seed, (0, 3, 7))) is None


LOSSES = {
    "a group": lambda seed: races(BATCH, seed, (5, 3, 0)),
    "two groups": lambda seed: races(BATCH, seed, (5, 0, 0)),
    "a column": lambda seed: [{**record, "job": None} for record in races(BATCH, seed)],
}


@pytest.mark.parametrize("loss", LOSSES)
def test_one_overruling_is_enough_and_excuses_nothing_else(start, loss):
    refits = start(SPEC, 3)
    refits.add(races(3 * BATCH))
    assert refits.add(LOSSES[loss](1))
    assert refits.add(LOSSES[loss](2), force=True) is None
    assert [refits.add(LOSSES[loss](seed)) for seed in (3, 4)] == [None] * 2
    assert '"status"' in refits.add([{**r, "status": None} for r in LOSSES[loss](5)])


def test_a_failure_of_the_check_does_not_stop_the_stream(monkeypatch):
    monkeypatch.setattr(policy, "clearly_worse", lambda *_: 1 / 0)
    refits = Live(None, SPEC, 2, streamclean.fit(people(BATCH), SPEC))
    refits.add(people(BATCH))
    assert refits.cleaner.stats.problem == "the refit failed (ZeroDivisionError)"


def test_a_small_group_may_go(start):
    refits = start(SPEC, 1)
    refits.add(races(BATCH, 0, (50, 48, 2)))
    assert refits.add(races(BATCH, 1, (50, 50, 0))) is None


def test_outgrown_bins_are_learned_anew(start):
    def paid(scale, seed):
        rng = random.Random(seed)
        return [{**r, "pay": scale * rng.uniform(1, 2)} for r in people(BATCH, seed)]

    refits = start(Spec(["status"], ["sex"], ["pay"], solver="exact"), 3)
    refits.add(paid(1, 0))
    assert max(refits.table.spec.column("pay").edges) < 2
    assert [refits.add(paid(10, seed)) for seed in range(1, 4)] == [None] * 3
    assert min(refits.table.spec.column("pay").edges) > 10
    assert refits.table.summary.records == 2 * BATCH


def test_a_rollback_to_the_table_in_service_takes_held_back_inputs_out(tmp_path):
    job = Job(tmp_path, SPEC, 5)
    job.add(people(BATCH))
    assert job.add([{**record, "sex": None} for record in people(BATCH)])
    assert job.run()
    job.run("--rollback", "--to", job.table.id)
    assert job.run() is None


def test_a_first_table_repairs_the_other_columns_if_one_is_empty():
    refits = Live(None, SPEC.replace(x=["status", "grade"], repair=["status", "grade"]), 2)
    refits.add(people(BATCH))
    assert 'has a value for "grade"' in refits.cleaner.stats.problem
    assert refits.add(people(BATCH, 1)) is None
    assert (refits.cleaner.stats.refits, len(refits.lines)) == (2, 1)
