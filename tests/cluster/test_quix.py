"""The example of a repairer inside Quix Streams."""

import json
import os

import pytest

from benchmarks.kafka_worker import _quix_folder
from tests import datasets
from tests.kafka.rig import flip_table


@pytest.mark.parametrize("client", ["confluent"])
def test_records_are_repaired_and_a_tombstone_stays_one(kafka):
    kafka.create()
    row = {"x": "q", "y": "b"}
    kafka.send([row, (None, {"key": b"gone"}), row])
    flip_table().save(table := kafka.folder / "flip.table")
    path = os.pathsep.join([str(_quix_folder()), str(datasets.ROOT)])
    example = kafka.process(
        [kafka.broker.bootstrap, kafka.input, kafka.output, table],
        env={"PYTHONPATH": path, "QUIXSTREAMS_STATE_DIR": str(kafka.folder)},
        program=[datasets.ROOT / "examples" / "kafka" / "quix_streams.py"],
    )
    first, tombstone, last = example.until(lambda: len(got := kafka.read()) == 3 and got, "output")
    assert json.loads(first.value()) == json.loads(last.value()) == {"x": "p", "y": "b"}
    assert (tombstone.key(), tombstone.value()) == (b"gone", None)
