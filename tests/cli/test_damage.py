"""Whatever is done to a data file, a command answers with a result or with one clear error."""

import gzip
import io
import random
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from streamclean import Repairer, StreamcleanError, load
from streamclean._files import ReadOptions, count_files, repair_files

PIECES = [*(bytes([byte]) for byte in b'",;\t\r\n\0\xff\xc3{}[]:\\<>/ .e-'), b"1e999", b"null"]


def damaged(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + rng.choice([b"", *PIECES]) + data[at + rng.choice([0, 1, 1, 9, len(data)]) :]


def damaged_inside(data, rng):
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if "sheet1" in name else old.read(name))
    return copy.getvalue()


FORMS = {
    "csv": (lambda frame, path: frame.to_csv(path, quoting=2), damaged),
    "utf-16": (lambda frame, path: frame.to_csv(path, sep=";", encoding="utf-16"), damaged),
    "gzip": (lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv().encode())), damaged),
    "lines": (lambda frame, path: frame.to_json(path, orient="records", lines=True), damaged),
    "array": (lambda frame, path: frame.to_json(path, orient="records", indent=1), damaged),
    "parquet": (lambda frame, path: frame.to_parquet(path), damaged),
    "xlsx": (lambda frame, path: frame.to_excel(path, engine="openpyxl"), damaged),
    "sheet": (lambda frame, path: frame.to_excel(path, engine="openpyxl"), damaged_inside),
}


@pytest.mark.parametrize("form", FORMS)
def test_damage_gives_a_clear_error_or_a_whole_output(staff, form):
    save, damage = FORMS[form]
    path, table, rng = Path("data"), load("staff.table"), random.Random(0)
    save(pd.read_csv("staff.csv")[27:33], path)
    whole, refused = path.read_bytes(), 0
    for _ in range(40):
        path.write_bytes(damage(whole, rng))
        Path("out").unlink(missing_ok=True)
        try:
            records = count_files([path], table.spec, ReadOptions()).records
            repair_files(["data"], "out", Repairer(table), None, ReadOptions())
        except StreamcleanError as error:
            assert "data" in str(error) and not Path("out").exists()
            refused += 1
        else:
            assert count_files(["out"], table.spec, ReadOptions()).records == records
    assert refused
