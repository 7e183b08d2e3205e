"""Workers that share one table, on Apache Kafka."""

import random
import signal

import pytest
from confluent_kafka.admin import NewTopic

import streamclean
from streamclean import Histogram, Spec, SpecError
from streamclean_kafka import BrokerError
from streamclean_kafka._clients import Cluster
from streamclean_kafka._fleet import Fleet, FleetRefit, publish
from streamclean_kafka._fleet.formats import Snapshot
from streamclean_kafka._options import ClientOptions
from tests.kafka.rig import FLIP, flip_table, header, values, wait_for
from tests.kafka.test_delivery import SHORT, STALLING
from tests.online import streams

KEPT, CHANGED = {"x": "p", "y": "a"}, {"x": "q", "y": "b"}


def by_sex(record):
    return int(record["sex"] == "Male")


@pytest.fixture
def fleet(kafka):
    cluster = Cluster(kafka.broker.bootstrap, kafka.name, kafka.client, ClientOptions())
    return Fleet(cluster, kafka.name)


@pytest.fixture
def windows(kafka, fleet):
    """A function that gives the published window of each partition."""

    def read(spec):
        board.refresh()
        found = [Snapshot.from_bytes(board.get(name), spec, name) for name in board.names()]
        return {snapshot.partition: snapshot.window.histogram() for snapshot in found}

    with fleet.boards() as (_, board, _):
        yield read


def total(histograms):
    return sum(histogram.records for histogram in histograms.values())


def test_windows_survive_a_kill_and_rebalances_with_nothing_counted_twice(
    kafka, windows, people, adult_spec, spec_file
):
    kafka.create(2)
    first = kafka.worker(spec=adult_spec, fleet=kafka.name)
    kafka.send(people[:1_000], partition=by_sex)
    first.commits(1_000)
    first.stop()
    assert total(windows(adult_spec)) == 1_000

    # It dies with batches that are committed but in no snapshot, and one that is only sent.
    kafka.send(people[1_000:4_000], partition=by_sex)
    arguments = ["--spec", spec_file, "--fleet", kafka.name, "--set=transaction_timeout_ms=4000"]
    doomed = kafka.run(*arguments, *SHORT, program=[STALLING, "sent", "SIGKILL", "4"])
    assert doomed.ends() == -signal.SIGKILL
    assert total(windows(adult_spec)) <= kafka.committed() < 4_000

    slow = {"spec": adult_spec, "fleet": kafka.name, "options": {"max_poll_records": 100}}
    stayer = kafka.worker(**slow)
    stayer.commits(1)
    visitor = kafka.worker(**slow)
    visitor.until(lambda stats: stats.partitions == 1)
    kafka.send(people[4_000:5_000], partition=by_sex)
    visitor.commits(1)
    visitor.stop()
    kafka.send(people[5_000:6_000], partition=by_sex)
    wait_for(lambda: kafka.committed() == 6_000, "the end")
    stayer.stop()
    found = windows(adult_spec)
    for partition in range(2):
        own = [record for record in people[:6_000] if by_sex(record) == partition]
        assert found[partition].to_bytes() == Histogram.of(own, adult_spec).to_bytes()


def test_a_worker_that_gets_its_partition_back_counts_what_it_missed(kafka, windows, tmp_path):
    flip_table().save(table := tmp_path / "flip.table")
    kafka.create()
    kafka.send([KEPT])
    stall = [STALLING, "repaired", "SIGSTOP", "2"]
    frozen = kafka.run("--table", table, "--fleet", kafka.name, *SHORT, program=stall)
    frozen.until(lambda: total(windows(FLIP)) == 1, "a first snapshot")
    kafka.send([CHANGED] * 999)
    frozen.says("sending myself")
    stand_in = kafka.worker(spec=FLIP, fleet=kafka.name)
    wait_for(lambda: kafka.committed() == 1_000, "taking over")
    stand_in.stop()
    frozen.send_signal(signal.SIGCONT)
    kafka.send([KEPT])
    frozen.until(lambda: kafka.committed() == 1_001, "taking back")
    frozen.terminate()
    assert frozen.ends() == 0
    assert total(windows(FLIP)) == 1_001


def test_a_replay_from_earlier_offsets_is_not_counted_twice(kafka, windows):
    kafka.create()
    kafka.send([KEPT, CHANGED] * 50)
    for group in ("one", "two"):
        running = kafka.worker(spec=FLIP, fleet=kafka.name, group=kafka.name + group)
        running.commits(100)
        running.stop()
        assert total(windows(FLIP)) == 100


def test_a_refit_waits_for_every_partition(kafka, fleet):
    kafka.create(2)
    kafka.send([KEPT, CHANGED] * 50)
    running = kafka.worker(spec=FLIP, fleet=kafka.name)
    running.commits(100)
    running.stop()

    def once(min_records):
        return FleetRefit(fleet, FLIP, min_records, None).once()

    assert [once(101), once(100), once(100)] == ["too-little-data", "published", "unchanged"]
    kafka.send([(b"damaged", {"key": f"{kafka.input}/1"})], fleet.windows)
    assert once(100) == "too-little-data"


def test_bad_tables_are_refused_and_an_earlier_one_can_be_put_back(kafka, fleet, tmp_path, caplog):
    good = flip_table()
    newer = streamclean.fit([{"x": "q", "y": "a"}, {"x": "p", "y": "b"}] * 10, FLIP)
    kafka.create()
    kafka.send([CHANGED])
    publish(fleet, good)
    running = kafka.worker(spec=FLIP, fleet=kafka.name)
    assert header(kafka.read_all(1)[0], "table") == good.id

    publish(fleet, flip_table(FLIP.replace(x=["other"], repair=["other"])))
    assert running.until(lambda stats: stats.failed_swaps == 1).table_id == good.id
    assert "is for another spec: its x is" in caplog.text
    kafka.send([(b"damaged", {"key": "table"})], fleet.tables)
    assert running.until(lambda stats: stats.failed_swaps == 2).table_id == good.id
    with pytest.raises(SpecError, match=r"is damaged.*publish a good one"):
        kafka.worker(spec=FLIP, fleet=kafka.name, group="late" + kafka.name).result()

    publish(fleet, newer)
    running.until(lambda stats: stats.table_id == newer.id)
    good.save(tmp_path / "good.table")
    assert kafka.command("publish", "--fleet", kafka.name, tmp_path / "good.table").ends() == 0
    running.until(lambda stats: stats.table_id == good.id)


def test_a_table_over_the_message_limit(kafka, fleet, adult_table):
    small = {"cleanup.policy": "compact", "max.message.bytes": 4_096}
    kafka.create()
    kafka.create_topics(NewTopic(fleet.tables, 1, config=small))
    assert len(adult_table.to_bytes()) > 2 * 4_096
    publish(fleet, adult_table)
    running = kafka.worker(spec=adult_table.spec, fleet=kafka.name)
    running.until(lambda stats: stats.table_id == adult_table.id)


def test_items_of_megabytes_survive_compaction_and_a_writer_that_dies(kafka, fleet):
    eager = {"cleanup.policy": "compact", "segment.ms": 1, "min.cleanable.dirty.ratio": 0}
    kafka.create_topics(NewTopic(fleet.tables, 1, config=eager))
    old, new = (random.Random(seed).randbytes(3_000_000) for seed in (1, 2))
    with fleet.boards() as (_, _, board):
        board.put("item", old)
        board.put("item", new)
        kafka.send([(b"orphan", {"key": "item#0123456789abcdef#1"})], fleet.tables)

        def compacted():
            board.put("other", b"rolls the segment")
            return sum(len(m.value() or b"") for m in kafka.read(fleet.tables)) < 3_100_000

        wait_for(compacted, "compaction")
    with fleet.boards() as (_, _, board):
        board.refresh()
        assert board.names() == ["item", "other"]
        assert board.get("item") == new


def test_a_topic_that_is_not_compacted_is_refused(kafka, fleet):
    kafka.create_topics(NewTopic(fleet.windows, 1))
    with pytest.raises(BrokerError, match=r"set cleanup\.policy=compact"), fleet.boards():
        pass


one_client = pytest.mark.parametrize("client", ["confluent"])


def work_through(kafka, records, spec, partition=lambda record: 0, **arguments):
    """One worker's run over these records. It publishes its windows as it leaves."""
    kafka.send(records, partition=partition)
    running = kafka.worker(spec=spec, fleet=kafka.name, **arguments)
    running.commits(len(records))
    return running.stop()


@one_client
def test_a_renamed_column_keeps_the_table_and_shows_in_the_workers(kafka, fleet, caplog):
    good = streamclean.fit(streams.people(2_000), streams.SPEC)
    publish(fleet, good)
    kafka.create()
    renamed = [{k.replace("sex", "gender"): v for k, v in r.items()} for r in streams.people(500)]
    stats = work_through(kafka, renamed, streams.SPEC)
    assert FleetRefit(fleet, streams.SPEC, 100, None).once() == "held-back"
    assert f'has a value for "sex"; check the name); table {good.id} stays' in caplog.text
    assert 'no value for "sex"' in stats.problem
    assert FleetRefit(fleet, streams.SPEC, 100, None, force=True).once() == "published"


@one_client
def test_change_events_feed_a_fleet_whose_hold_shows_in_workers_until_it_is_forced(
    kafka, fleet, windows
):
    rows = streams.people(600)
    kept = [row for row in rows if row["sex"] == "F"]
    publish(fleet, good := streamclean.fit(rows, streams.SPEC))
    kafka.create()
    running = kafka.worker(spec=streams.SPEC, fleet=kafka.name, envelope="debezium", key="id")
    kafka.send([{"op": "c", "before": None, "after": row} for row in kept])
    kafka.send([{"op": "u", "before": row, "after": {**row, "note": 1}} for row in kept])
    events = values(kafka.read_all(2 * len(kept)))
    repaired = streamclean.Repairer(good, key="id").repair_many(kept)
    created, updated = events[: len(kept)], events[len(kept) :]
    assert [e["after"] for e in created] == [e["before"] for e in updated] == repaired != kept
    wait_for(lambda: total(windows(streams.SPEC)) == len(kept), "each row, once")

    assert FleetRefit(fleet, streams.SPEC, 100, None).once() == "held-back"
    running.until(lambda stats: "held back (every record" in (stats.problem or ""))
    arguments = ["--x=status", "--y=sex", "--given=job", "--min-records=100", "--once", "--force"]
    assert kafka.command("refit", "--fleet", kafka.name, *arguments).ends() == 0
    running.until(lambda stats: stats.table_id != good.id and stats.problem is None)


@one_client
def test_a_group_whose_partition_is_late_is_waited_for(kafka, fleet):
    def by_group(record):
        return "FMX".index(record["sex"])

    records = [{**r, "sex": "X"} if r["id"] % 4 == 0 else r for r in streams.people(1_200)]
    publish(fleet, streamclean.fit(records + streams.people(500, 1), streams.SPEC))
    kafka.create(3)
    found = []
    for group in "FMX":
        work_through(kafka, [r for r in records if r["sex"] == group], streams.SPEC, by_group)
        found.append(FleetRefit(fleet, streams.SPEC, 100, None).once())
    assert found == ["held-back", "held-back", "published"]


@one_client
def test_a_table_with_other_bins_does_not_leave_an_idle_partition_behind(kafka, fleet, caplog):
    def paid(scale):
        return [{**record, "pay": scale * record["id"]} for record in streams.people(400)]

    spec = Spec(["status"], ["sex"], ["pay"], solver="exact")
    first, other = (streamclean.fit(paid(scale), spec) for scale in (1, 2))
    publish(fleet, first)
    kafka.create(2)
    kafka.send(paid(1), partition=lambda record: record["id"] % 2)
    running = kafka.worker(spec=spec, fleet=kafka.name)
    wait_for(lambda: FleetRefit(fleet, spec, 400, None).once() == "published", "both windows")
    publish(fleet, other)
    running.until(lambda stats: stats.table_id == other.id)
    kafka.send(paid(2))
    wait_for(lambda: FleetRefit(fleet, spec, 200, None).once() == "published", "a refit", 60)


@one_client
def test_outgrown_bins_are_learned_anew(kafka, fleet, tmp_path):
    def paid(scale):
        return [{**record, "pay": scale + record["id"]} for record in streams.people(400)]

    spec = Spec(["status"], ["sex"], ["pay"], solver="exact")
    publish(fleet, streamclean.fit(paid(0), spec))
    kafka.create()
    lowest = []
    for number in range(2):
        work_through(kafka, paid(1_000), spec)
        (kept := tmp_path / str(number)).mkdir()
        assert FleetRefit(fleet, spec, 100, kept).once() == "published"
        table = streamclean.load(next(kept.iterdir()))
        lowest.append(table.spec.column("pay").edges[0])
    assert lowest[0] < 400 < 1_000 < lowest[1]
    assert table.summary.records == 400


@one_client
def test_the_topics_ask_for_no_segments_that_confluent_cloud_refuses(fleet):
    with fleet.boards() as (client, _, _):
        assert int(client.topic_config(fleet.windows)["segment.bytes"]) >= 52_428_800


@one_client
def test_a_wide_spec_whose_windows_are_far_over_the_message_limit(kafka, fleet):
    def by_group(record):
        return int(record["sex"] == "F")

    small = {"cleanup.policy": "compact", "max.message.bytes": 4_096}
    kafka.create_topics(NewTopic(fleet.windows, 1, config=small))
    kafka.create(2)
    work_through(kafka, streams.pupils(3_000), streams.WIDE, by_group)
    assert sum(len(message.value() or b"") for message in kafka.read(fleet.windows)) > 3 * 4_096
    assert FleetRefit(fleet, streams.WIDE, 3_000, None).once() == "published"
    stats = work_through(kafka, streams.pupils(3_000, seed=1), streams.WIDE, by_group)
    live = [m for m in kafka.read_all(6_000) if header(m, "table") == stats.table_id]
    assert (len(live), stats.problem) == (3_000, None)
    assert streams.gap_left(values(live)) < 0.2
