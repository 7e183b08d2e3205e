import json

import numpy as np
import pandas as pd
import pytest

from streamclean import Spec
from streamclean._files import ReadOptions, Sample, count_files, sample_files, sampling
from streamclean._values.levels import level

FRAME = pd.DataFrame(
    {
        "id": range(3_000),
        "Sex": ["M", "F", "F"] * 1_000,
        "job": ['cook, "head"', "NA"] * 1_500,
        "pay": np.arange(3_000) + 0.5,
    }
)
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False, sep=";", decimal=","),
    "jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "parquet": lambda path: FRAME.to_parquet(path, row_group_size=700),
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
}


def sampled(path, size, **options):
    sample = Sample(size)
    sample_files([path], ["sex"], ReadOptions(**options), sample)
    return sample.columns()


@pytest.mark.parametrize("ending", WRITERS)
def test_every_format_gives_the_same_whole_records(ending, tmp_path, capsys):
    WRITERS[ending](path := tmp_path / f"a.{ending}")
    columns = sampled(path, 200, missing=("NA",))
    ids = np.sort(np.argsort(np.random.default_rng([0, 0x5A3B]).random(3_000))[:200])
    expected = FRAME.iloc[ids].rename(columns={"Sex": "sex"}).replace({"NA": None})
    assert {name: list(map(level, values)) for name, values in columns.items()} == {
        name: list(map(level, expected[name])) for name in expected
    }
    assert capsys.readouterr().err == ""


def test_counting_fills_a_sample_and_tells_of_histograms(tmp_path):
    WRITERS["csv"](path := tmp_path / "a.csv")
    spec, sample = Spec(x=["job"], y=["sex"]), Sample(5_000)
    count_files([path], spec, ReadOptions(), sample=sample).save(tmp_path / "a.hist")
    assert (sample.records, sample.complete, len(sample.columns()["id"])) == (3_000, True, 3_000)
    count_files([tmp_path / "a.hist"], spec, ReadOptions(), sample=sample)
    assert not sample.complete


def test_wide_records_and_long_texts_are_bounded(write, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_CELLS", 30)
    records = [{"sex": "F", "a": {"b": i}, "c": [1], "d": "x" * 999 + str(i)} for i in range(50)]
    columns = sampled(write("\n".join(map(json.dumps, records))), 1_000)
    assert list(columns) == ["sex", "a.b", "d"]
    assert len(set(columns["d"])) == 10 and max(map(len, columns["d"])) < 250
