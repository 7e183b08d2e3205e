"""Draws: their law, their seeds and their keys."""

import collections
import hashlib
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from streamclean import DataError, Histogram, Repairer, Spec, SpecError, StreamcleanWarning, fit
from streamclean._table import draw_cells
from streamclean._table.draws import keyed_draws
from streamclean._table.lookup import CellLookup

RECORD = {"x": 1.0, "y": "F"}


@pytest.fixture(scope="module")
def table():
    rows = [{"x": x, "y": "M"} for x in (1, 5, 6, 6, 9, 9.5, 9.5, 9.5)] + [RECORD]
    return fit(rows, Spec(["x"], ["y"], smoothing=0, columns={"x": {"edges": [3, 8]}}))


@pytest.mark.parametrize("key", [None, "id"])
def test_draws_follow_the_distribution(table, key):
    repairer = Repairer(table, 1, key)
    drawn = collections.Counter(repairer.repair({**RECORD, "id": i})["x"] for i in range(20_000))
    law = {changes.get("x", 1): share for changes, share in table.distribution(RECORD)}
    assert law == pytest.approx({1: 1 / 8, 5: 1 / 8, 6: 2 / 8, 9: 1 / 8, 9.5: 3 / 8}, abs=0.005)
    assert chisquare([drawn[x] for x in law], [20_000 * p for p in law.values()]).pvalue > 0.001


def test_a_seed_repeats_and_a_pickle_continues(table):
    def draws(repairer):
        return [repairer.repair(RECORD)["x"] for _ in range(50)]

    first = Repairer(table, seed=5)
    assert draws(first) == draws(Repairer(table, seed=5)) != draws(Repairer(table, seed=6))
    copy = pickle.loads(pickle.dumps(first))
    assert draws(copy) == draws(first)
    assert copy.seen == first.seen == 100


def test_the_keyed_draw_is_the_documented_hash():
    digest = hashlib.blake2b(b"3:order-17", digest_size=8).digest()
    assert keyed_draws(3)("order-17") == (int.from_bytes(digest, "big") >> 11) / 2**53
    assert len({keyed_draws(0)(form) for form in (17, 17.0, "17", b"17", np.int32(17))}) == 1


def test_a_key_that_is_absent_or_in_the_constraint_is_refused(table):
    with pytest.raises(DataError, match='key "idd"; did you mean "id"'):
        Repairer(table, key="idd").repair({**RECORD, "id": 1})
    with pytest.raises(SpecError, match="repaired alike"):
        Repairer(table, key="x")


def test_the_callers_record_is_never_changed(table):
    record = collections.defaultdict(list, x=1.0, other=[1])
    assert Repairer(table).repair(record) == record == {"x": 1.0, "other": [1]}
    with pytest.raises(DataError, match='column "y": it holds a dict'):
        Repairer(table).repair({"x": 1, "y": {}})


@pytest.mark.parametrize("unseen", ["pass", "resample"])
def test_a_grid_too_large_to_list_is_served_alike_one_by_one_and_in_batches(unseen):
    random = np.random.default_rng(0)
    given = [f"z{i}" for i in range(25)]
    frame = pd.DataFrame(random.integers(0, 6, (3_000, 25)), columns=given)
    frame["y"] = random.integers(0, 2, 3_000)
    frame["x"] = frame.y + random.integers(0, 2, 3_000)
    table = fit(
        frame[:2_000], Spec(["x"], ["y"], given, unseen=unseen, solver="exact", cost="hamming")
    )
    fresh = frame[1_900:].copy()
    fresh.iloc[::50, 3] = 99
    batch, loop = Repairer(table), Repairer(table)
    assert batch.repair_many(fresh).to_dict("records") == [
        loop.repair(record) for record in fresh.to_dict("records")
    ]
    assert batch.unseen == loop.unseen == 22
    # Half of one group, and so a quarter of the records, must move.
    assert batch.edited / batch.seen == pytest.approx(0.25, abs=0.03)


def test_drawing_a_histogram_keeps_new_levels_and_totals(table):
    live = [RECORD] * 8_000 + [{"x": 1, "y": "new"}, {"x": None, "y": None}]
    before, after = draw_cells(table, Histogram.of(live, table.spec), seed=0)
    found = {
        after.grid.describe((0, 1), c): n for c, n in zip(after.codes.T, after.counts, strict=True)
    }
    assert before.counts.sum() == after.counts.sum() == 8_002
    assert found['x = "under 3", y = "new"'] == found['x = "(missing)", y = "(missing)"'] == 1
    assert found['x = "8 and over", y = "F"'] == pytest.approx(4_000, rel=0.05)


def test_a_new_process_repairs_alike_and_loads_no_solver(table, tmp_path):
    """AIF360 523."""
    table.save(tmp_path / "t")
    program = f"""
import sys, streamclean
repairer = streamclean.Repairer(streamclean.load(sys.argv[1]), key="id")
print([repairer.repair({{**{RECORD}, "id": str(i)}})["x"] for i in range(20)])
heavy = ("scipy", "pandas", "river", "kafka", "streamclean._solvers")
print([name for name in heavy if name in sys.modules])
"""
    run = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "t"], capture_output=True, text=True
    )
    here = [Repairer(table, key="id").repair({**RECORD, "id": i})["x"] for i in range(20)]
    assert run.stdout.splitlines() == [str(here), "[]"], run.stderr


def test_a_renamed_column_is_counted_and_warns(table):
    repairer = Repairer(table)
    repairer.repair_many([RECORD, {"x": None, "y": "F"}] * 300)
    with pytest.warns(StreamcleanWarning, match=r'no value for "x".*did you mean "X"') as caught:
        repairer.repair_many([{"X": 1.0, "y": "F"}] * 500)
    assert (len(caught), repairer.missing, repairer.unseen) == (1, 800, 0)


@pytest.mark.parametrize("at_once", [False, True])
def test_a_batch_of_dicts_gives_each_record_its_changes_or_its_error(table, at_once, monkeypatch):
    monkeypatch.setattr(CellLookup, "batch_from", 1 if at_once else 1e9)
    sound = [{"x": x, "y": "F"} for x in (1, 1.0, True, "1.00", None)] * 20
    for records in (sound, [*sound[:50], {"x": [1]}, 7, *sound[50:]]):
        for identities in (None, range(len(records))):
            batch, loop, expected = Repairer(table), Repairer(table), []
            for i, record in enumerate(records):
                try:
                    expected.append(loop.changes(record, identities and i))
                except DataError as error:
                    expected.append(error)
            assert repr(batch.changes_many(records, identities)) == repr(expected)
            assert (batch.seen, batch.edited, batch.missing) == (100, loop.edited, 20)


def test_dotted_names_and_numbers_reach_into_dicts():
    def nested(x, y):
        return {"after": {"db.Value": {"x": x}, "other": 1}, 0: y, "meta": {"id": 7}}

    flat = [{"after.db.Value.x": "a", "0": "M"}] * 3 + [{"after.db.Value.x": "b", "0": "F"}]
    table = fit(flat, Spec(["after.db.Value.x"], ["0"], smoothing=0))
    record = nested("b", "F")
    assert Repairer(table).repair(record) == nested("a", "F")
    assert Repairer(table, key="meta.id").repair_many([record]) == [nested("a", "F")]
    assert record == nested("b", "F")
