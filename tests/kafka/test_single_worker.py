"""Refits, a watched table and metrics, with no fleet."""

import threading
import time
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamclean
from tests import datasets
from tests.kafka.broker import free_ports
from tests.kafka.rig import DEADLINE, FLIP, flip_table, header, values, wait_for

KEPT, CHANGED = {"x": "p", "y": "a"}, {"x": "q", "y": "b"}


def test_a_cold_start_fits_its_first_table_from_the_stream(kafka):
    kafka.create()
    kafka.send([KEPT, CHANGED] * 500)
    running = kafka.worker(spec=FLIP, window="1h")
    table_id = running.until(lambda stats: stats.table_id).table_id
    kafka.send([CHANGED])
    assert running.commits(1_001).unseen == 1_000
    *cold, warm = kafka.read_all(1_001)
    assert values(cold) == [KEPT, CHANGED] * 500
    assert {header(message, "table") for message in cold} == {"none"}
    assert (values([warm]), header(warm, "table")) == ([{"x": "p", "y": "b"}], table_id)


@pytest.mark.parametrize("client", ["confluent"])
def test_a_backlog_waits_for_the_first_fit(kafka):
    def slow_cost(old, new):
        time.sleep(0.3)
        return float(old != new)

    kafka.create()
    kafka.send([KEPT, CHANGED] * 10_000)
    spec, batches = FLIP.replace(cost=slow_cost), {"max_poll_records": 2_000}
    kafka.worker(spec=spec, options=batches).commits(20_000)
    tables = [header(message, "table") for message in kafka.read_all(20_000)]
    assert "none" not in tables[3_000:]  # The fit starts in the batch of the 1,000th record.


def test_a_refit_that_outlasts_the_poll_interval_stalls_nothing(kafka, caplog):
    fitting, release = threading.Event(), threading.Event()
    kafka.callback(release.set)

    def slow_cost(old, new):
        fitting.set()
        assert release.wait(DEADLINE)
        return float(old != new)

    caplog.set_level("INFO", "streamclean_kafka")
    kafka.create()
    kafka.send([KEPT, CHANGED] * 500)
    limits = {"max_poll_interval_ms": 3_000, "session_timeout_ms": 3_000}
    running = kafka.worker(spec=FLIP.replace(cost=slow_cost), options=limits)
    assert fitting.wait(DEADLINE)
    sent, long_enough = 1_000, time.monotonic() + 4
    while time.monotonic() < long_enough:
        kafka.send([KEPT])
        sent += 1
        assert running.commits(sent).table_id is None
    release.set()
    assert running.until(lambda stats: stats.table_id).reconnects == 0
    assert caplog.text.count("holding partitions") == 1


def test_a_table_file_is_followed_and_a_damaged_one_refused(kafka, tmp_path):
    first, path = flip_table(), tmp_path / "flip.table"
    second = streamclean.fit([{"x": "q", "y": "a"}, {"x": "p", "y": "b"}] * 10, FLIP)
    first.save(path)
    kafka.create()
    running = kafka.worker(table=path)
    running.until(lambda stats: stats.healthy)
    path.write_bytes(second.to_bytes()[:-9])
    assert running.until(lambda stats: stats.failed_swaps).table_id == first.id
    second.save(path)
    running.until(lambda stats: stats.table_id == second.id)
    kafka.send([{"x": "p", "y": "b"}])
    assert values(kafka.read_all(1)) == [CHANGED]


def test_metrics_and_health(kafka, people, adult_table):
    (port,) = free_ports(1)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path):
        with direct.open(f"http://127.0.0.1:{port}{path}", timeout=DEADLINE) as response:
            return response.read().decode()

    kafka.create()
    kafka.send([*people[:12_000], b"bad", {**people[0], "marital-status": "new"}])
    running = kafka.worker(table=adult_table, metrics=port)
    running.commits(12_002)
    wait_for(lambda: running.worker.stats.lag == 0, "no lag")

    families = text_string_to_metric_families(get("/metrics"))
    samples = {s.name.removeprefix("streamclean_"): s for f in families for s in f.samples}
    found = {name: sample.value for name, sample in samples.items()}
    edited = sum(
        a != b for a, b in zip(people[:12_000], values(kafka.read_all(12_001)), strict=False)
    )
    counts = ("records_total", "edited_total", "dead_letters_total", "lag", "partitions", "healthy")
    assert [found[name] for name in counts] == [12_002, edited, 1, 0, 1, 1]
    assert found["unseen_total"] >= 1
    assert found["table_age_seconds"] > 0
    assert found["violation_out_nats"] < found["violation_in_nats"] / 4
    assert samples["table_info"].labels == {"id": adult_table.id}
    assert get("/health") == "ok\n"
    running.stop()
    with pytest.raises(urllib.error.URLError):
        get("/health")


def test_a_column_that_no_record_has_is_named(kafka, caplog):
    kafka.create()
    kafka.send([{"x": "q", "Y": "b"}] * 500)
    stats = kafka.worker(table=flip_table()).commits(500)
    assert stats.unseen == 500
    assert '"y"' in stats.problem
    assert caplog.text.count('"y"') == 1


@pytest.mark.parametrize("client", ["kafka-python"])
def test_the_example(kafka, people):
    kafka.create()
    kafka.send(people[:2_000])
    places = [kafka.broker.bootstrap, kafka.input, kafka.output, kafka.dead]
    example = kafka.process(places, program=[datasets.ROOT / "examples/kafka/worker.py"])

    def repairs():
        kafka.send(people[:1])
        return any(header(message, "table") != "none" for message in kafka.read()[-1:])

    example.until(repairs, "a first table")
    example.terminate()
    assert example.ends() == 0


def test_lag_counts_what_is_yet_to_be_read(kafka):
    kafka.create()
    kafka.send([KEPT] * 5_000)
    running = kafka.worker(table=flip_table(), options={"max_poll_records": 1})
    stats = running.until(lambda stats: stats.lag)
    assert 5_000 - stats.records - 1 <= stats.lag <= 5_000
