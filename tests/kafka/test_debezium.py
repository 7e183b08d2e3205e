"""Events that Debezium 3.7.1 wrote for a table of PostgreSQL 15, and psql's CSV of that table.

The events are the snapshot of rows 1 and 2, an update of 2 in ``visits``, its delete and its
tombstone; a row 3 of infinite dates; then, under the default replica identity, an update, a
delete and a tombstone of 3; and a truncation. Rows 1 and 2 differ in every column of ``REPAIRED``.
"""

import csv
import gzip
import json

import pytest

import streamclean
from tests import datasets
from tests.kafka.test_envelopes import repair

FOLDER = datasets.ROOT / "tests" / "data" / "debezium"
LINES = gzip.decompress((FOLDER / "events.jsonl.gz").read_bytes()).splitlines()
EVENTS = [None if line == b"null" else line for line in LINES]
REPAIRED = ["born", "seen", "seen_ms", "met", "starts", "pay", "score", "rate", "hours", "badge"]


def repaired(name, **settings):
    """The events under a table, fitted to the CSV, that gives row 2 the value of row 1."""
    rows = list(csv.DictReader((FOLDER / "people.csv").read_text().splitlines()))
    spec = streamclean.Spec(x=[name], y=["y"], target={"y": "a"}, smoothing=0, **settings)
    return repair(streamclean.fit(rows * 10, spec), EVENTS, envelope="debezium", key="id").outputs


@pytest.mark.parametrize("kind", [None, "numeric"])
@pytest.mark.parametrize("name", REPAIRED)
def test_a_value_from_the_file_is_written_as_debezium_writes_it(name, kind):
    outputs = repaired(name, columns={name: {"kind": None if name == "badge" else kind}})
    assert {message.topic for message in outputs} == {"repaired"}
    first, second = (json.loads(event)["payload"]["after"][name] for event in EVENTS[:2])
    old, new = (json.dumps({name: v}, separators=",:")[1:-1].encode() for v in (second, first))
    expected = [event and event.replace(old, new) for event in EVENTS[:5]]
    assert [message.value for message in outputs[:5]] == expected
    assert sum(event.count(new) for event in expected[1:4]) == 4
    assert [message.value for message in outputs[7:]] == EVENTS[7:]


def test_a_delete_that_tells_only_the_key_passes_even_where_unseen_rows_do_not():
    outputs = repaired("hours", unseen="error")
    assert [(m.topic, m.value) for m in outputs[7:]] == [("repaired", e) for e in EVENTS[7:]]
