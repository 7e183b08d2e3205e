"""Arrow's own reading is the oracle for columns of every shape, edited or split over partitions."""

import contextlib
import datetime as dt
import random
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamclean._files import ReadOptions
from streamclean._files.folder import Folder, open_folder
from streamclean._files.reader import read_batches
from streamclean._files.source import open_source

NOON = dt.datetime(2024, 2, 1, 12)
SINGLES = {
    pa.bool_(): [True, False],
    pa.int16(): [-3, 300],
    pa.uint32(): [1, 2**32 - 1],
    pa.uint64(): [1, 2**64 - 1],
    pa.float16(): [np.float16(0.1), np.float16(-2)],
    pa.float64(): [-0.5, float("inf")],
    pa.large_string(): ["", "é" * 5_000],
    pa.binary(2): [b"ab", b"cd"],
    pa.dictionary(pa.int8(), pa.string()): ["a", "b"],
    pa.decimal128(4, 1): [Decimal("-0.5"), Decimal("999.9")],
    pa.decimal256(50, 0): [Decimal(-(10**45)), Decimal(1)],
    pa.date64(): [dt.date.min, dt.date.max],
    pa.time32("s"): [dt.time(1), dt.time(2, 3, 4)],
    pa.time64("ns"): [dt.time(1), dt.time(2, 3, 4, 5)],
    pa.timestamp("s"): [NOON, dt.datetime(1, 1, 1)],
    pa.timestamp("ns", "Asia/Tokyo"): [NOON, NOON.replace(microsecond=1)],
    pa.duration("ms"): [dt.timedelta(1), dt.timedelta(seconds=-0.5)],
}


def random_field(rng, name, depth):
    """A field, and a function that draws a value for it."""
    shape = rng.choice(["single", "struct", "list", "map"]) if depth else "single"
    if shape == "single":
        kind = rng.choice([kind for kind in SINGLES if not pa.types.is_dictionary(kind)])
        return optional(rng, name, kind, lambda: rng.choice(SINGLES[kind]))
    inner, draw = random_field(rng, "value" if shape == "map" else "element", depth - 1)
    kind, whole = {
        "struct": (pa.struct([inner]), lambda: {"element": draw()}),
        "list": (pa.list_(inner), lambda: [draw() for _ in range(rng.randrange(3))]),
        "map": (pa.map_(pa.int8(), inner), lambda: [(i, draw()) for i in range(rng.randrange(3))]),
    }[shape]
    return optional(rng, name, kind, whole)


def optional(rng, name, kind, draw):
    gaps = rng.choice([0, 0.3, 0.3, 1])
    return pa.field(name, kind, bool(gaps)), lambda: None if rng.random() < gaps else draw()


def random_settings(rng):
    return {
        "row_group_size": rng.choice([7, 100]),
        "compression": rng.choice(["none", "snappy", "zstd"]),
        "data_page_version": rng.choice(["1.0", "2.0"]),
        "data_page_size": 1,
        "write_batch_size": 4,
        **{
            flag: rng.random() < 0.5
            for flag in ("use_dictionary", "write_page_index", "store_decimal_as_integer")
        },
    }


def through_a_folder(table, settings, names, change, root):
    """The table before and after ``change`` has seen each record, with its partition ``p``."""
    (root / "in/p=a").mkdir(parents=True)
    pq.write_table(table, root / "in/p=a/0.parquet", **settings)
    folder, options = Folder(str(root / "in")), ReadOptions()
    with (
        open_folder(str(root / "out"), folder, options) as new,
        new.output(folder.parts[0]) as output,
        open_source(folder.parts[0]) as source,
        contextlib.closing(read_batches(source, names, options, output)) as batches,
    ):
        for batch in batches:
            batch.changes.update(enumerate(map(change, batch.records(names))))

    def rows(name):
        files = {path: pq.ParquetFile(path) for path in (root / name).rglob("*.parquet")}
        assert all(f.schema.equals(pq.ParquetFile(folder.parts[0]).schema) for f in files.values())
        found = [
            {**row, "p": path.parent.name[2:]}
            for path, file in files.items()
            for row in file.read().to_pylist()
        ]
        return sorted(found, key=lambda row: row["id"])

    return rows("in"), rows("out")


@pytest.mark.parametrize("seed", range(12))
def test_moved_records_keep_every_nested_value(seed, tmp_path):
    rng = random.Random(seed)
    drawn = [random_field(rng, f"c{i}", 3) for i in range(6)]
    columns = {field.name: [draw() for _ in range(20)] for field, draw in drawn}
    schema = pa.schema([("id", pa.int8()), ("none", pa.null()), *(field for field, _ in drawn)])
    table = pa.table({"id": range(20), "none": [None] * 20, **columns}, schema)
    moves = [rng.choice([{}, {"p": "b"}, {"p": "c"}]) for _ in range(20)]
    before, after = through_a_folder(
        table, random_settings(rng), ["id", "p"], lambda record: moves[record["id"]], tmp_path
    )
    assert after == [row | move for row, move in zip(before, moves, strict=True)]


@pytest.mark.parametrize("seed", range(4))
def test_values_that_were_read_can_be_written(seed, tmp_path):
    columns = {f"c.{kind}": pa.array([a, b, a, None], kind) for kind, (a, b) in SINGLES.items()}
    codes = [uuid.UUID(int=i).bytes for i in (1, 2, 1)]
    columns["code"] = pa.array([*codes, None], pa.binary(16)).cast(pa.uuid())
    columns["doc"] = pa.array(['"a"', '"b"', '"a"', None]).cast(pa.json_())
    seen = []

    def change(record):
        seen.append(record)
        return {name: seen[1][name] for name in columns} if len(seen) == 3 else {}

    table, settings = pa.table({"id": range(4), **columns}), random_settings(random.Random(seed))
    settings["use_deprecated_int96_timestamps"] = seed == 0
    before, after = through_a_folder(table, settings, list(columns), change, tmp_path)
    assert after == [before[0], before[1], before[1] | {"id": 2}, before[3]]
