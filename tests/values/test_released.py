"""A table of version 1 whose levels now mean the same, or have another form, serves as it did."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamclean import Repairer, Table, load
from tests.values.released import records

FORMATS = Path(__file__).parents[1] / "data" / "formats"


@pytest.mark.parametrize(("way", "key"), [("seeded", None), ("keyed", "key")])
@pytest.mark.parametrize("name", ["code", "rate"])
def test_the_repairs_are_those_of_the_release(name, way, key):
    wanted = json.loads((FORMATS / "table-v1-spellings.json").read_text())[name][way]
    table = load(FORMATS / f"table-v1-{name}s.table")
    for each in (table, Table.from_bytes(table.to_bytes())):
        loop, batch = Repairer(each, 5, key), Repairer(each, 5, key)
        assert [loop.repair(record)[name] for record in records(1)] == wanted
        assert batch.repair_many(pd.DataFrame(records(1)))[name].tolist() == wanted
        assert (each.id, loop.unseen, batch.unseen) == (table.id, 0, 0)


def test_a_new_spelling_finds_an_old_level():
    axis = load(FORMATS / "table-v1-codes.table")._grid["day"]
    assert axis.levels == ("1 Jan 2024", "2024-01-01", "2024-01-01T00:00:00", "2024-01-02")
    assert axis.code(np.datetime64("2024-01-02")) == axis.code("Jan 2, 2024") == 3
