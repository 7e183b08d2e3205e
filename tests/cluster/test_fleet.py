"""A fleet on all of Adult, and one whose topics are out of reach, or deleted."""

import math
from concurrent.futures import wait

import pandas as pd
import pytest
from confluent_kafka.admin import NewTopic

import streamclean
from streamclean_kafka._clients import Cluster
from streamclean_kafka._fleet import Fleet, FleetRefit, publish
from streamclean_kafka._options import ClientOptions
from tests.cluster.brokers import Brokers
from tests.kafka.conftest import or_skip
from tests.kafka.proxy import FETCH
from tests.kafka.rig import FLIP, Rig, flip_table, header, values, wait_for
from tests.kafka.test_fleet import CHANGED, KEPT, by_sex


def fleet_of(rig):
    return Fleet(Cluster(rig.broker.bootstrap, rig.name, rig.client, ClientOptions()), rig.name)


@pytest.fixture(scope="module")
def plain_brokers():
    """Three, whose topics get one replica unless they ask for more, as Kafka's do."""
    settings = {"default.replication.factor": 1, "min.insync.replicas": 1}
    with or_skip(), Brokers(settings) as running:
        yield running


@pytest.fixture
def rig(plain_brokers, client, tmp_path, request):
    plain_brokers.heal()
    with Rig(plain_brokers, client, request.function.__name__[-20:] + client, tmp_path) as rig:
        rig.create_topics(*(NewTopic(name, 1, 3) for name in (rig.input, rig.output, rig.dead)))
        rig.send([{"x": "q", "y": "b"}])
        yield rig


def test_a_worker_gets_the_table_with_its_broker_down(rig):
    fleet = fleet_of(rig)
    publish(fleet, flip_table())
    rig.broker.leader(fleet.tables, 0).stop()
    stats = rig.worker(spec=FLIP, fleet=rig.name).commits(1)
    assert (stats.table_id, stats.edited) == (flip_table().id, 1)


def test_a_worker_with_a_table_starts_while_topics_of_one_replica_are_down(rig):
    tables = NewTopic(f"{rig.name}.tables", 1, 1, config={"cleanup.policy": "compact"})
    rig.create_topics(tables)
    rig.broker.leader(tables.topic, 0).stop()
    running = rig.worker(table=flip_table(), fleet=rig.name, options={"request_timeout_ms": 8_000})
    assert "out of touch with the fleet" in running.commits(1).problem
    rig.broker.heal()
    running.until(lambda stats: stats.problem is None)


def test_a_passing_fault_in_the_first_read_of_the_table_is_waited_out(kafka):
    kafka.create()
    kafka.send([CHANGED])
    publish(fleet_of(kafka), flip_table())
    kafka.broker.proxy.delays = {FETCH: math.inf}
    link = {"bootstrap": kafka.broker.addresses["SLOW"], "options": {"bootstrap_timeout_ms": 6_000}}
    running = kafka.worker(spec=FLIP, fleet=kafka.name, **link)
    assert not running.until(lambda stats: stats.reconnects).healthy
    kafka.broker.proxy.reset()
    assert running.commits(1).edited == 1


def test_workers_follow_topics_that_were_deleted_and_made_anew(kafka):
    fleet = fleet_of(kafka)
    newer = streamclean.fit([{"x": "q", "y": "a"}, {"x": "p", "y": "b"}] * 10, FLIP)
    kafka.create()
    kafka.send([KEPT, CHANGED] * 50)
    publish(fleet, flip_table())
    running = kafka.worker(spec=FLIP, fleet=kafka.name)
    refit = FleetRefit(fleet, FLIP, 100, None)
    running.commits(100)
    wait(kafka.admin.delete_topics([fleet.tables, fleet.windows]).values())
    wait_for(lambda: not kafka.partitions(fleet.tables), "the deletion", 10)
    publish(fleet, newer)  # The new topic now ends at the very offset where the old one did.
    running.until(lambda stats: stats.table_id == newer.id and stats.problem is None)
    wait_for(lambda: refit.once() == "published", "the idle partition's window")


def test_two_workers_on_a_topic_partitioned_by_sex_converge(
    kafka, windows, adult_train, people, adult_spec, spec_file, tmp_path
):
    kafka.create(2)
    workers = [kafka.worker(spec=adult_spec, fleet=kafka.name) for _ in range(2)]
    wait_for(lambda: [w.worker.stats.partitions for w in workers] == [1, 1], "one partition each")
    kept = tmp_path / "tables"
    refit = kafka.command(
        "refit", "--fleet", kafka.name, "--spec", spec_file, "--every=1s", "--keep", kept
    )
    kafka.send(adult_train.to_dict("records"), partition=by_sex)
    refit.says(f"fitted to {len(adult_train)} records in 2 windows")
    refit.terminate()
    assert refit.ends() == 0

    # The merged windows are the training file, so the fleet's table is that of an offline fit.
    offline = streamclean.fit(adult_train, adult_spec)
    for worker in workers:
        worker.until(lambda stats: stats.table_id == offline.id)
    assert streamclean.load(kept / f"{offline.id}.table").id == offline.id
    kafka.send(people, partition=by_sex)
    output = kafka.read_all(len(adult_train) + len(people))
    live = [message for message in output if message.value().startswith(b'{"id"')]
    assert {header(message, "table") for message in live} == {offline.id}
    before, after = (streamclean.audit(pd.DataFrame(r), adult_spec) for r in (people, values(live)))
    assert after.cmi - after.noise_floor <= 0.04 * (before.cmi - before.noise_floor)
    assert [w.worker.stats.reconnects for w in workers] == [0, 0]
