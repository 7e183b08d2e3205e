"""A table fitted to a file, between Kafka Connect's own JSON converter on both ends."""

import subprocess
from pathlib import Path

import pytest

import streamclean
from tests.kafka.broker import class_path
from tests.kafka.conftest import or_skip
from tests.kafka.test_envelopes import repair

FOLDER = Path(__file__).with_name("connect")
NAMES = ["born", "starts", "seen", "pay", "rate", "hours", "retired", "y"]
TRUSTED = ["1961-03-04", "08:30:00", "2020-01-02 03:04:05.678", "1234.5", "0.1", "45", "true", "a"]
OTHER = ["1990-12-31", "17:45:10.5", "2021-11-12 00:00:00", "-9.99", "0.7", "20", "false", "b"]


def convert(lines, decimals):
    with or_skip():
        command = ["java", "-cp", class_path(FOLDER / "pom.xml"), FOLDER / "Converter.java"]
    written = subprocess.check_output([*command, decimals], input=b"\n".join(lines), timeout=300)
    return written.splitlines()


@pytest.mark.parametrize("decimals", ["BASE64", "NUMERIC"])
def test_each_type_is_repaired_into_what_the_converter_would_write(decimals):
    rows = [dict(zip(NAMES, cells, strict=True)) for cells in (TRUSTED, OTHER)]
    wanted = [rows[1] | {name: rows[0][name]} for name in NAMES[:-1]]
    raw, *expected = convert([",".join(r.values()).encode() for r in [rows[1], *wanted]], decimals)
    repaired = []
    for name in NAMES[:-1]:
        spec = streamclean.Spec(x=[name], y=["y"], target={"y": "a"}, smoothing=0)
        batch = repair(streamclean.fit(rows * 10, spec), [raw], envelope="connect")
        repaired.append(batch.outputs[0].value)
    assert repaired == expected
    assert convert(repaired, decimals) == expected
