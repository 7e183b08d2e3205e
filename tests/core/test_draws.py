"""With no seed, equal inputs draw alike, and nothing else shares draws."""

import copy
import multiprocessing
import pickle
import random

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamclean import Repairer, Spec, fit

RECORD = {"x": "a", "y": "F"}


@pytest.fixture(scope="module")
def table():
    """Half of the records like ``RECORD`` change."""
    rows = [{"x": x, "y": y} for x, y in ["aM", "aM", "bM", "bM", "aF"]]
    return fit(rows, Spec(["x"], ["y"], smoothing=0))


def drawn(repairer, records):
    return "".join(repairer.repair(record)["x"] for record in records)


def numbered(count, first=0):
    return [{**RECORD, "id": i} for i in range(first, first + count)]


def test_a_given_seed_draws_as_released(table):
    assert drawn(Repairer(table, 0), numbered(40)) == "abbabbbaaaaaaaaabbabaababaabaabaaababaaa"
    assert (
        drawn(Repairer(table, key="id"), numbered(40)) == "aaabababbbabbabababababbbbbaabbbbbaaabab"
    )


def test_runs_of_one_record_obey_the_table(table):
    outcomes = [drawn(Repairer(table), [record]) for record in numbered(1_000)]
    assert outcomes.count("b") == pytest.approx(500, abs=60)
    assert outcomes == [drawn(Repairer(table), [record]) for record in numbered(1_000)]


def test_inputs_that_begin_alike_part_ways(table):
    runs = {drawn(Repairer(table), numbered(5) + numbered(100, i))[-50:] for i in range(20)}
    assert len(runs) == 20


def test_the_form_of_a_record_does_not_matter(table):
    plain = [{**record, "n": {"m": 2}} for record in numbered(50)]
    spelled = [{"n.m": "2.0", "id": str(i), "gap": None, **RECORD} for i in range(50)]
    assert drawn(Repairer(table), plain) == drawn(Repairer(table), spelled)


@pytest.mark.parametrize("make", [list, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_batches_equal_one_by_one_however_they_are_cut(table, make):
    rng = random.Random(0)
    records = [{**r, "tags": [rng.random()], "gap": rng.choice([None, 1])} for r in numbered(120)]
    for _ in range(5):
        cuts = [0, *sorted(rng.sample(range(1, 60), 4)), 120]
        repairer, found = Repairer(table), ""
        for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            part = repairer.repair_many(make(records[start:stop]))
            found += "".join([r["x"] for r in part] if make is list else map(str, part["x"]))
        assert found == drawn(Repairer(table), records)


@pytest.mark.parametrize("seed", [{}, {"seed": None}])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_copies_do_not_repeat_one_another(table, seed, duplicate):
    used = Repairer(table, **seed)
    used.repair_many(numbered(100))
    outcomes = [drawn(duplicate(used), [record]) for record in numbered(200)]
    assert 50 < outcomes.count("b") < 150


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("seed", [{}, {"seed": None}])
def test_forked_processes_do_not_repeat_one_another(table, seed):
    used = Repairer(table, **seed)
    used.repair_many(numbered(100))
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    for first in (100, 200):
        child = context.Process(target=lambda: results.put(drawn(used, numbered(60, first))))  # noqa: B023
        child.start()
        child.join()
    assert results.get() != results.get()


@pytest.mark.parametrize("seed", [{}, {"seed": 3}])
def test_each_part_has_draws_of_its_own_unless_they_are_keyed(table, seed):
    def run(label, key=None):
        return drawn(Repairer(table, key=key, **seed).for_part(label), numbered(60))

    assert run("0") == run("0") != run("1")
    assert (
        run("0", "id") == run("1", "id") == drawn(Repairer(table, key="id", **seed), numbered(60))
    )


@pytest.mark.parametrize("count", [10, 100])
def test_draws_set_aside_are_those_of_one_by_one(table, count):
    records, repairer = numbered(count + 50), Repairer(table)
    draws, frame = repairer.set_aside(count, records), pd.DataFrame(records[:count])
    late = repairer.for_part("1").repair_frame(frame[5:], draws(5, count))
    early = repairer.for_part("0").repair_frame(frame[:5], draws(0, 5))
    found = "".join([*early.x, *late.x]) + drawn(repairer, records[count:])
    assert found == drawn(Repairer(table), records)


def test_a_copy_and_its_original_go_on_alike(table):
    used = Repairer(table)
    used.repair_many(numbered(100))
    copies = [copy.deepcopy(used), copy.deepcopy(used), used]
    assert len({drawn(repairer, numbered(100)) for repairer in copies}) == 1
