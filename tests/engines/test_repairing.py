"""A lazy frame's repair is lazy too, keeps its schema, and is that of pandas."""

import datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest

from streamclean import DataError, Repairer, Spec, StreamcleanWarning, audit, fit
from tests.engines.lakes import people

pytestmark = pytest.mark.filterwarnings("ignore:columns outside")

ROWS = people(6_000)
SPECS = {
    "levels": Spec(["job"], ["sex"], ["town"]),
    "bins": Spec(["hours"], ["sex"], ["town"], columns={"hours": {"edges": [30, 36, 42]}}),
    "chain": Spec(["job", "hours", "pay"], ["sex"], ["town"]),
}


@pytest.fixture(scope="module")
def tables():
    return {name: fit(ROWS, spec) for name, spec in SPECS.items()}


def by_id(table):
    return table.sort_by("id").to_pydict()


def counts(repairer):
    return repairer.seen, repairer.edited, repairer.unseen, repairer.missing


@pytest.mark.parametrize("name", SPECS)
def test_with_a_key_each_row_gets_the_repair_of_pandas(lake, tables, name):
    rows = people(5_000, seed=1)
    rows.loc[::100, "sex"] = "X"
    eager, lazy = (Repairer(tables[name], seed=3, key="id") for _ in range(2))
    wanted = pa.table(eager.repair_many(rows))
    frame = lake.frame(rows.sample(frac=1, random_state=0), 4)
    repaired = lazy.repair_many(frame)
    assert (type(repaired), lake.schema(repaired)) == (type(frame), lake.schema(frame))
    assert lazy.seen == 0
    assert by_id(lake.collect(repaired)) == by_id(wanted)
    assert counts(lazy) == counts(eager)
    assert lazy.edited > 400
    assert lazy.unseen > 40


def test_other_columns_pass_untouched(lake, tables):
    size = 50
    others = {
        "a.b `c`": pa.array([2**60 + 1, None] * 25),
        "price": pa.array([Decimal("1.10")] * size),
        "at": pa.array([datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC)] * size),
        "tags": pa.array([[{"k": 1.5}], None] * 25),
        "streamclean_": pa.array([b"\xff"] * size),
    }
    frame = lake.frame(pa.table({**pa.table(ROWS[:size]).to_pydict(), **others}))
    repaired = Repairer(tables["levels"]).repair_many(frame)
    before, after = by_id(lake.collect(frame)), by_id(lake.collect(repaired))
    assert lake.schema(repaired) == lake.schema(frame)
    assert before.pop("job") != after.pop("job")
    assert before == after


@pytest.mark.parametrize("seed", [{}, {"seed": 1}, {"seed": None}], ids=str)
def test_equal_rows_in_small_partitions_do_not_share_a_draw(lake, seed):
    """Half of the women are to become clerks. Here each is alone in her file."""
    rows = [{"job": "nurse", "sex": "F"}] * 2 + [{"job": j, "sex": "M"} for j in ("clerk", "nurse")]
    table = fit(rows, Spec(["job"], ["sex"], smoothing=0, target={"sex": "M"}))
    frame = lake.frame(pd.DataFrame(rows[:1] * 40), 40)
    if lake.name == "spark":
        frame = frame.repartition(40)
    repairer = Repairer(table, **seed)
    first, second = (repairer.repair_many(frame) for _ in range(2))
    if lake.name == "spark":
        first, second = first.coalesce(1), second.coalesce(1)
    jobs = [lake.collect(one)["job"].to_pylist() for one in (first, second)]
    assert 4 <= jobs[0].count("clerk") <= 36
    assert jobs[0] != jobs[1]
    if seed != {"seed": None}:
        assert lake.collect(first)["job"].to_pylist() == jobs[0]


def test_a_dotted_name_finds_a_field_of_a_struct(lake):
    flat, spec = pa.table(ROWS[:2_000]), Spec(["who.job"], ["who.sex"], ["town"])
    who = flat.select(["job", "pay", "sex"]).to_struct_array()
    rows = flat.select(["id", "town"]).append_column("who", who)
    frame = lake.frame(rows)
    table = fit(frame, spec)
    assert table == fit(rows.flatten(), spec)
    repaired = Repairer(table, key="id").repair_many(frame)
    assert lake.schema(repaired) == lake.schema(frame)
    wanted = Repairer(table, key="id").repair_many(rows.flatten())
    assert by_id(lake.collect(repaired).flatten()) == by_id(wanted) != by_id(rows.flatten())


def test_an_audit_compares_a_frame_with_its_lazy_repair(lake, tables, monkeypatch):
    monkeypatch.setattr("streamclean._audit.changes._ROWS_A_BATCH", 500)
    monkeypatch.setattr("streamclean._engines.Source._batch_rows", lambda self: 700)
    frame = lake.frame(ROWS[["id", "job", "sex", "town"]][:3_000])
    repairer = Repairer(tables["levels"], key="id")
    found = audit(frame, SPECS["levels"], repaired=repairer.repair_many(frame)).comparison
    assert found.violation_left < 0.05
    if lake.name == "spark":
        assert found.edits is None
    else:
        eager = Repairer(tables["levels"], key="id")
        eager.repair_many(ROWS[:3_000])
        assert found.edits.edited == eager.edited


def test_what_is_wrong_is_said(lake, tables):
    frame = lake.frame(ROWS[:300].assign(sex="woman"))
    with pytest.raises(DataError, match='no column "ID"; did you mean "id"'):
        Repairer(tables["levels"], key="ID").repair_many(frame)
    repairer, problem = Repairer(tables["levels"]), 'values of "sex" that the table does not know'
    with pytest.warns(StreamcleanWarning, match=problem):
        lake.collect(repairer.repair_many(frame))
    assert problem in repairer.problem
    lake.collect(repairer.repair_many(lake.frame(ROWS[:300])))
    assert repairer.problem is None
    strict = Repairer(fit(ROWS, SPECS["levels"].replace(unseen="error")))
    with pytest.raises(Exception, match='value "woman" of column "sex"'):
        lake.collect(strict.repair_many(frame))


def test_no_rows_stay_no_rows(lake, tables):
    frame = lake.frame(ROWS[:0], 1)
    assert lake.collect(Repairer(tables["levels"]).repair_many(frame)).equals(lake.collect(frame))
