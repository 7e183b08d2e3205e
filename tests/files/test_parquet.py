import datetime
import decimal
import gzip
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamclean import DataError
from streamclean._files.parquet import decoding
from streamclean._values.levels import level
from tests.files.reading import edit, read

DAY = datetime.date(2024, 2, 1)


@pytest.mark.parametrize(
    ("kind", "old", "other", "new"),
    [
        (pa.string(), "a", "b", "c"),
        (pa.large_string(), "a", "b", "c"),
        (pa.string_view(), "a", "b", "c"),
        (pa.dictionary(pa.int32(), pa.string(), ordered=True), "a", "b", "c"),
        (pa.int8(), 1, 2, 3),
        (pa.uint64(), 1, 2**64 - 1, 3),
        (pa.float32(), 0.5, 0.1, 0.7),
        (pa.bool_(), True, False, False),
        (pa.decimal128(5, 2), *map(decimal.Decimal, ["1.10", "2.00", "3.50"])),
        (pa.date32(), DAY, DAY.replace(day=2), DAY.replace(day=3)),
    ],
)
def test_only_the_edited_values_change(kind, old, other, new, tmp_path, monkeypatch):
    def table(value):
        columns = {
            "Job": pa.array([other, value, None, value], kind),
            "at": pa.array([1, 2, 3, 4], pa.timestamp("ns", "UTC")),
            "tags": [[1], [], None, [2, 3]],
            "pay": [1, 2, 3, 4],
        }
        return pa.table(columns, metadata={"origin": "payroll"})

    monkeypatch.setattr(decoding, "_BATCH_ROWS", 3)
    path = tmp_path / "a.parquet"
    pq.write_table(table(old), path, compression="zstd")
    assert [level(job) for job, _ in read(path, ["job", "pay"])] == [
        level(value) for value in (other, old, None, old)
    ]
    edited = edit(path, ["job", "pay"], {old: new})
    result = pq.read_table(edited)
    assert result.schema.equals(pq.read_schema(path), check_metadata=True)
    assert result["Job"].to_pylist() == table(new)["Job"].to_pylist()
    assert result.drop(["Job"]) == table(new).drop(["Job"])
    assert pq.read_metadata(edited).row_group(0).column(0).compression == "ZSTD"


@pytest.fixture
def small(tmp_path):
    pq.write_table(pa.table({"job": pa.array([1], pa.int8()), "pay": [2]}), tmp_path / "a.parquet")
    return tmp_path / "a.parquet"


@pytest.mark.parametrize("value", [1_000, 1.5, "text"])
def test_a_value_that_the_type_cannot_hold_is_an_error(small, value):
    with pytest.raises(DataError, match="int8, which cannot hold"):
        edit(small, ["job", "pay"], {1: value})
    assert list(small.parent.iterdir()) == [small]


def test_gzipped_and_truncated_files(small, write):
    assert read(write(gzip.compress(small.read_bytes())), ["job", "pay"]) == [(1, 2)]
    with pytest.raises(DataError, match="truncated or damaged Parquet"):
        read(write(small.read_bytes()[:-20]), ["job", "pay"])


def test_the_missing_extra_is_named(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match=r"extra \[parquet\]"):
        read(small, ["job", "pay"])
