"""A batch that is read by column gets just what each of its messages would get alone."""

import json
import pickle
import random

import pytest

from streamclean import DataError, Repairer, Spec, fit
from streamclean._online import LiveCleaner
from streamclean._values.jsoncolumns import JsonColumns
from streamclean._values.jsonedit import JsonFields
from streamclean_kafka._batch import BatchRepair
from streamclean_kafka._clients import Message, Messages
from streamclean_kafka._codecs import Codec
from streamclean_kafka._options import ClientOptions
from streamclean_kafka._topics import Topics

pytestmark = pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")

SPECS = {
    "levels": Spec(["grade"], ["sex"], ["town", "pay"], columns={"pay": {"edges": [30]}}),
    "bins": Spec(["hours"], ["sex"], ["town"], columns={"hours": {"edges": [35, 42]}}),
    "chain": Spec(["grade", "hours", "pay"], ["sex"], ["town"]),
}
ODDITIES = {
    "none": lambda row: row,
    "nulls": lambda row: {**row, "hours": None, "grade": None},
    "absent": lambda row: {name: value for name, value in row.items() if name != "town"},
    "floats": lambda row: {**row, "hours": float(row["hours"]), "grade": float(row["grade"])},
    "booleans": lambda row: {**row, "grade": row["grade"] == 1},
    "text": lambda row: {**row, "hours": str(row["hours"]), "grade": str(row["grade"])},
    "unknown": lambda row: {**row, "sex": "X", "hours": "many"},
    "lists": lambda row: {**row, "town": ["York"]},
    "nested": lambda row: {"more": {"grade": [1], "hours": 2}, **row},
    "no key": lambda row: {**row, "id": None},
}


def people(count, seed):
    chance = random.Random(seed)
    for number in range(count):
        male = chance.random() < 0.5
        yield {
            "id": number,
            "sex": "FM"[male],
            "town": chance.choice(["York", "Bath", None]),
            "grade": chance.choices([0, 1, 2], [3 - 2 * male, 2, 1 + 2 * male])[0],
            "hours": round(chance.gauss(36 + 4 * male, 6)),
            "pay": round(chance.gauss(28 + 5 * male, 8), 2),
        }


@pytest.fixture(scope="module", params=SPECS)
def table(request):
    return fit(list(people(2_000, seed=0)), SPECS[request.param])


@pytest.mark.parametrize("key", [None, "id"])
@pytest.mark.parametrize("odd", ODDITIES)
def test_a_batch_equals_its_messages_one_by_one(table, odd, key):
    rows = [ODDITIES[odd](row) if row["id"] % 50 == 49 else row for row in people(600, seed=1)]
    cleaner = LiveCleaner(table.spec, table, window=None, seed=5, log=lambda _: None)
    codec = Codec(table.spec, "raw", ClientOptions(), key=key)
    repair = BatchRepair(cleaner, codec, Topics("raw", "out", "dead"))
    repair.partitions = {"out": 1, "dead": 1}
    values = [json.dumps(row).encode() for row in rows]
    sent = (Message("raw", 3, None, value, None, 1, 70 + i) for i, value in enumerate(values))
    batch, _ = repair.repair(Messages.of(sent))

    alone, wanted = Repairer(table, seed=5, key=key), []
    for i, row in enumerate(rows):
        try:
            repaired = alone.repair(row, None if key else f"raw:3:{70 + i}")
            wanted.append(("out", json.dumps(repaired).encode()))
        except DataError:
            wanted.append(("dead", values[i]))
    assert [(message.topic, message.value) for message in batch.outputs] == wanted
    assert batch.inputs.values == values
    assert None not in list(batch.records)  # A window learns of them all.
    stats = cleaner.stats
    assert (stats.edited, stats.unseen) == (alone.edited, alone.unseen)
    assert (stats.seen, stats.missing) == (alone.seen, alone.missing)
    assert stats.edited > 50


@pytest.mark.parametrize("name", ["levels", "bins"])
@pytest.mark.parametrize("by_column", [True, False])
def test_learning_from_a_batch_equals_learning_from_each(by_column, name):
    spec, rows = SPECS[name], list(people(3_100, seed=2))
    for odd, place in (("nulls", 2_000), ("text", 2_100), ("unknown", 3_000)):
        rows[place] = ODDITIES[odd](rows[place])
    whole, each = (LiveCleaner(spec, window=1_300, refit_every=700, seed=0) for _ in range(2))
    for row in rows:
        each.learn(row)
    for start in range(0, len(rows), 1_700):
        values = [json.dumps(row).encode() for row in rows[start : start + 1_700]]
        records = JsonFields(spec.names).read_many(values)
        assert isinstance(records, JsonColumns)
        whole.learn_many(records if by_column else [None, *records])
    assert whole.stats == each.stats
    assert whole.stats.refits > 3
    assert whole.window.to_bytes() == each.window.to_bytes()


@pytest.mark.parametrize("name", ['a"b', "a\\b", "a\tb", "größe", "a b"])
def test_any_name_is_read_in_a_large_batch(name):
    rows = [{name: number % 3, "other": "x"} for number in range(300)]
    values = [json.dumps(row).encode() for row in rows]
    assert list(JsonFields([name, "other"]).read_many(values)) == rows


@pytest.mark.parametrize(("size", "stray"), [(1, []), (6_000, [{"x": ["a"], "s": "F"}])])
def test_codes_keep_their_spelling_however_the_batches_are_cut(size, stray):
    rows = stray + [{"x": x, "s": s} for x in ("1.1", "1.10") for s in "FM"] * 1_400
    cleaner = LiveCleaner(Spec(["x"], ["s"]), window=25_000, min_records=20_000, refit_every=None)
    for start in range(0, len(rows), size):
        cleaner.learn_many(rows[start : start + size])
    for part in cleaner.window.parts():
        assert part._margins[0].keys == (1.1, "1.10")


def test_a_paced_refit_starts_at_the_same_record_in_a_batch():
    spec = Spec(["grade", "hours", "pay"], ["sex"], ["town"], solver="chain")
    rows = list(people(2_800, seed=2))
    whole, each = (LiveCleaner(spec, window=2_000, refit_every=900, seed=1) for _ in range(2))
    for row in rows:
        each.learn(row)
    for start in range(0, len(rows), 40):
        whole.learn_many(rows[start : start + 40])
    assert whole._refitter.job.wait().id == each._refitter.job.wait().id


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_a_cleaner_keeps_no_more_of_a_batch_than_its_window(protocol):
    spec = SPECS["levels"]
    rows = [row | {"pay": number / 7} for number, row in enumerate(people(20_100, seed=2))]
    whole, each = (LiveCleaner(spec, window=2_000, refit_every=None, seed=0) for _ in range(2))
    whole.learn_many(rows)
    for row in rows:
        each.learn(row)
    assert len(stored := pickle.dumps(whole, protocol)) < 2 * len(pickle.dumps(each, protocol))
    assert pickle.loads(stored).window.to_bytes() == each.window.to_bytes()
