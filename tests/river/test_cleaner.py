import collections
import copy
import pickle
import subprocess
import sys
from datetime import datetime, timedelta

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import compose, evaluate, linear_model, metrics, preprocessing

import streamclean
from streamclean import UnseenError
from streamclean_river import Cleaner
from tests.online.streams import SPEC, cmi, people

FRAMES = [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist]


def trained(records, spec=SPEC, **arguments):
    cleaner = Cleaner(spec, **{"window": 1_000, "refit_every": 300, "seed": 0, **arguments})
    for record in records:
        cleaner.learn_one(record)
    return cleaner


def test_extra_transforms_change_neither_window_nor_table():
    busy, calm = trained([], refit_on_drift=True), trained([], refit_on_drift=True)
    for record in people(1_500) + people(1_500, gap=-0.4):
        for _ in range(3):
            busy.transform_one(record)
        busy.learn_one(record)
        calm.learn_one(record)
    assert busy._live.window.to_bytes() == calm._live.window.to_bytes()
    for name in ("table_id", "refits", "drifts", "violation_in", "violation_out"):
        assert getattr(busy.stats, name) == getattr(calm.stats, name)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("timing", [{}, {"window": "900s", "refit_every": "250s", "time": "at"}])
def test_a_mini_batch_that_crosses_refits_gives_the_same_table(frame, timing):
    start = datetime(2024, 1, 1)
    stream = [{**x, "at": start + timedelta(seconds=x["id"])} for x in people(2_000)]
    batched = trained([], min_records=200, **timing)
    for low, high in [(0, 170), (170, 1_333), (1_333, 2_000)]:
        batched.learn_many(frame(stream[low:high]))
    assert batched.stats == trained(stream, min_records=200, **timing).stats
    assert batched.stats.refits > 5


@pytest.mark.parametrize("frame", FRAMES)
def test_a_cold_mini_batch_comes_back_as_a_counted_copy(frame):
    cleaner, data = trained([]), frame(people(10))
    assert cleaner.transform_many(data).equals(data)
    assert (cleaner.stats.seen, cleaner.stats.unseen) == (10, 10)


def test_a_mini_batch_may_lack_columns_as_a_record_may():
    cleaner = trained(people(900), key="id")
    for dropped in ("job", "sex", "status"):
        frame = pd.DataFrame(people(50)).drop(columns=dropped)
        singly = [cleaner.transform_one(record) for record in frame.to_dict("records")]
        assert cleaner.transform_many(frame).to_dict("records") == singly


def test_a_cold_start_a_new_key_and_a_new_category_pass_and_are_counted():
    cleaner, record = trained([]), people(1)[0]
    assert cleaner.transform_one(record) == record
    assert cleaner.stats.unseen == 1
    cleaner = trained(people(900))
    assert cleaner.transform_one({**record, "new key": 1})["new key"] == 1
    assert cleaner.transform_one({**record, "status": "new"})["status"] == "new"
    assert (cleaner.stats.seen, cleaner.stats.unseen) == (2, 1)


def test_a_new_category_follows_the_unseen_policy():
    record = {**people(1)[0], "status": "new"}
    cleaner = trained(people(900), SPEC.replace(unseen="resample"))
    assert cleaner.transform_one(record)["status"] in ("single", "married")
    assert cleaner.stats.unseen == 1
    cleaner = trained(people(900), SPEC.replace(unseen="error"))
    with pytest.raises(UnseenError):
        cleaner.transform_one(record)
    assert "Refused" in cleaner.debug_one(record)


@pytest.mark.parametrize("column", ["job", "sex", "status"])
def test_every_kind_of_missing_means_the_same(column):
    absent = people(900)
    for record in absent[::5]:
        del record[column]
    reference = trained(absent, key="id")
    expected = [reference.transform_one(record).get("status") for record in absent]
    for missing in (None, float("nan"), pd.NA):
        stream = [{column: missing, **record} for record in absent]
        frame, singly, batched = (
            pd.DataFrame(stream),
            trained(stream, key="id"),
            trained([], key="id"),
        )
        batched.learn_many(frame)
        assert singly.table.id == batched.table.id == reference.table.id
        for values in (
            [singly.transform_one(record)["status"] for record in stream],
            batched.transform_many(frame)["status"],
        ):
            assert [None if pd.isna(value) else value for value in values] == expected


@pytest.mark.parametrize("kind", [dict, lambda x: collections.defaultdict(int, x)])
def test_the_callers_dict_is_never_changed_or_returned(kind):
    cleaner = trained([])
    for record in [*people(900), {"status": "new"}, {"sex": "X", "status": None}, {}]:
        given = kind(record)
        cleaner.learn_one(given)
        cleaner.debug_one(given)
        assert cleaner.transform_one(given) is not given
        assert given == record
    assert cleaner.stats.edited


@pytest.mark.parametrize("at", [123, 777])
@pytest.mark.parametrize("timing", [{}, {"window": "900s", "refit_every": "250s", "time": "id"}])
def test_a_pickle_in_mid_window_continues_identically(at, timing):
    stream = people(1_200) + people(1_000, gap=-0.4, first_id=1_200)
    original = trained(stream[:at], seed=None, min_records=200, refit_on_drift=True, **timing)
    original.transform_one(stream[0])
    copies = [pickle.loads(pickle.dumps(original)), copy.deepcopy(original)]
    for record in stream[at:]:
        for cleaner in (original, *copies):
            cleaner.learn_one(record)
        assert [c.transform_one(record) for c in copies] == [original.transform_one(record)] * 2
    assert [cleaner.stats for cleaner in copies] == [original.stats] * 2


def test_with_a_key_another_process_repairs_alike():
    script = (
        "import pickle, sys, streamclean_river\n"
        "table, stream = pickle.load(sys.stdin.buffer)\n"
        "cleaner = streamclean_river.Cleaner(table.spec, table, key='id')\n"
        "print([cleaner.transform_one(x)['status'] for x in stream[::-1]][::-1])"
    )
    cleaner, stream = trained(people(900), seed=None, key="id"), people(200)
    given = pickle.dumps((cleaner.table, stream))
    printed = subprocess.check_output([sys.executable, "-c", script], input=given, timeout=120)
    assert printed.decode().strip() == str([cleaner.transform_one(x)["status"] for x in stream])


def test_a_clone_starts_again_from_the_first_table():
    first = streamclean.fit(people(500, seed=3), SPEC)
    cleaner = trained(people(900), table=first, min_records=300)
    assert cleaner.table.id != first.id
    assert (cleaner.clone().table.id, cleaner.clone().stats.learned) == (first.id, 0)
    assert trained(people(900)).clone().table is None


def test_debug_one_lists_the_outcomes_and_draws_nothing():
    kinds = [("F", "single")] * 3 + [("F", "married"), ("M", "single")] + [("M", "married")] * 3
    spec = SPEC.replace(given=[], target="pooled", smoothing=0)
    table = streamclean.fit([{"sex": sex, "status": status} for sex, status in kinds], spec)
    cleaner = Cleaner(spec, table)
    assert cleaner.debug_one({"sex": "F", "status": "single"}).splitlines()[1:] == [
        " 66.67%  no change",
        ' 33.33%  status: "single" -> "married"',
    ]
    assert cleaner.stats.seen == 0


def test_in_a_pipeline_the_model_can_no_longer_tell_sex_from_status():
    def accuracy(first_step):
        steps = compose.Select("status") | preprocessing.OneHotEncoder()
        model = first_step | steps | linear_model.LogisticRegression()
        data = [(x, x["sex"] == "F", {"t": x["id"]}) for x in people(6_000)]
        return evaluate.progressive_val_score(data, model, metrics.Accuracy()).get()

    cleaner = Cleaner(SPEC, window="2000s", min_records=200, refit_every=500, seed=0)
    assert accuracy(compose.Discard("id")) > 0.68
    assert accuracy(cleaner) < 0.54
    assert cleaner.stats.window_records < 2_100  # The pipeline passed `t` on.


def test_a_pipeline_of_mini_batches_repairs():
    pipeline = trained([]) | compose.Select("status", "sex", "job")
    pipeline.learn_many(pd.DataFrame(people(3_000)))
    stream = people(5_000, seed=1)
    repaired = pipeline.transform_many(pd.DataFrame(stream)).to_dict("records")
    assert cmi(repaired) < 0.1 * cmi(stream)


def test_adult_streamed_cold_loses_its_violation(adult_train, adult_test, adult_spec):
    cleaner = Cleaner(adult_spec, seed=0)
    cleaner.learn_many(adult_train)
    repaired = []
    for record in adult_test.to_dict("records"):
        repaired.append(cleaner.transform_one(record))
        cleaner.learn_one(record)
    before, after = (streamclean.audit(data, adult_spec) for data in (adult_test, repaired))
    assert after.cmi - after.noise_floor < 0.04 * (before.cmi - before.noise_floor)
    assert cleaner.stats.edited < 0.115 * len(repaired)


def test_a_list_in_a_column_is_named():
    cleaner = Cleaner(SPEC, min_records=100)
    with pytest.warns(streamclean.StreamcleanWarning, match='"job" is of no use, such as a list'):
        for record in people(300):
            cleaner.learn_one({**record, "job": [record["job"]]})
    assert '"job"' in cleaner.stats.problem


def test_nested_records_are_learned_and_repaired():
    spec = streamclean.Spec(["p.status"], ["p.sex"], ["p.job"])
    cleaner = Cleaner(spec, window="1h", time="meta.at", key="p.id")
    stream = [{"p": record, "meta": {"at": record["id"] / 10}} for record in people(3_000)]
    for record in stream:
        cleaner.learn_one(record)
    assert cmi([cleaner.transform_one(record)["p"] for record in stream]) < 0.005
    assert (cleaner.stats.untimed, cleaner.stats.unkeyed) == (0, 0)
    assert 'p.status: "' in "".join(map(cleaner.debug_one, stream[:20]))
    assert cleaner.table == streamclean.fit(stream[:1_000], spec)


def test_force_may_be_set_while_the_stream_runs():
    cleaner = Cleaner(SPEC, window=1_000, refit_every=1_000)
    women = pd.DataFrame(people(1_000)).assign(sex="F")
    cleaner.learn_many(pd.DataFrame(people(1_000)))
    with pytest.warns(streamclean.StreamcleanWarning, match="held back.*overrule with force"):
        cleaner.learn_many(women)
    cleaner.mutate({"force": True})
    cleaner.learn_many(women)
    assert (cleaner.stats.refits, cleaner.stats.failed_refits, cleaner.stats.problem) == (
        3,
        1,
        None,
    )


def test_columns_named_by_numbers_pass_as_they_are_before_the_first_table():
    frame = pd.DataFrame([["a", "F"], ["b", "M"]])
    pd.testing.assert_frame_equal(
        Cleaner(streamclean.Spec(["0"], ["1"])).transform_many(frame), frame
    )
