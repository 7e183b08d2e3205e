"""Quotas, replies that never come, and tokens that expire."""

import math
import random
import threading

import pytest

from streamclean_kafka import BrokerError
from tests.kafka import proxy
from tests.kafka.oauth import SECRET, token_server
from tests.kafka.rig import flip_table, values, wait_for
from tests.kafka.test_connecting import BEARER, CHANGED


def test_a_backlog_gets_through_a_quota(cluster):
    """At 300 kB/s the backlog takes 20 s, and a commit may take 10."""
    cluster.create()
    noise = random.Random(0)
    cluster.send({**CHANGED, "id": n, "pad": noise.randbytes(2_500).hex()} for n in range(1_200))
    cluster.limit_rate(cluster.name, 300_000)
    options = {"client_id": cluster.name, "request_timeout_ms": 10_000}
    options["max_partition_fetch_bytes"] = 2**23  # One poll can bring it all.
    cluster.worker(table=flip_table(), options=options).commits(1_200)
    assert [record["id"] for record in values(cluster.read_all(1_200))] == list(range(1_200))
    assert len(cluster.read(isolation="read_uncommitted")) < 2_000


def test_a_cluster_that_answers_is_waited_for_even_at_the_start(cluster):
    cluster.create()
    cluster.send([CHANGED])
    for node in cluster.broker.nodes:
        node.proxy.delays = {proxy.PRODUCER_ID: math.inf}
    options = {"bootstrap_timeout_ms": 6_000, "transaction_timeout_ms": 6_000}
    running = cluster.worker(table=flip_table(), bootstrap=cluster.broker.slow, options=options)
    running.until(lambda stats: stats.reconnects)
    for node in cluster.broker.nodes:
        node.proxy.reset()
    running.commits(1)
    assert len(cluster.read_all(1)) == 1


@pytest.mark.parametrize("lost", ["PRODUCE", "TRANSACTION_OFFSETS", "END_TRANSACTION"])
def test_a_commit_that_gets_no_answer_leaves_no_thread_behind(cluster, lost):
    """Each would hold its batch, so a worker would grow with every outage."""
    cluster.create()
    cluster.send({**CHANGED, "id": n} for n in range(20))
    before, links = set(threading.enumerate()), [node.proxy for node in cluster.broker.nodes]
    for link in links:
        link.delays = {getattr(proxy, lost): math.inf}
    options = {"request_timeout_ms": 3_000}
    running = cluster.worker(table=flip_table(), bootstrap=cluster.broker.slow, options=options)
    running.until(lambda stats: stats.reconnects)
    for link in links:
        link.cut()
        link.reset()
    cluster.send([{**CHANGED, "id": 20}])
    assert sorted(record["id"] for record in values(cluster.read_all(21))) == list(range(21))
    running.stop()

    def left():
        return [t for t in set(threading.enumerate()) - before if t.name.startswith("streamclean")]

    assert wait_for(lambda: not left(), "the end of the worker's threads")


def test_patience_ends_a_call_that_would_wait_far_longer(cluster):
    cluster.create()
    cluster.send([CHANGED])
    for node in cluster.broker.nodes:
        node.proxy.delays = {proxy.TRANSACTION_OFFSETS: math.inf}
    long = dict.fromkeys(["request_timeout_ms", "transaction_timeout_ms"], 100_000)
    options = {**long, "bootstrap_timeout_ms": 8_000}
    stuck = cluster.worker(
        table=flip_table(), bootstrap=cluster.broker.slow, patience=1, options=options
    )
    with pytest.raises(BrokerError, match="stuck in committing a batch"):
        stuck.result()
    assert not stuck.worker.stats.healthy


@pytest.mark.parametrize("client", ["confluent"])
def test_a_signal_ends_a_call_that_would_wait_far_longer(cluster, table_file):
    cluster.create()
    cluster.send([CHANGED])
    links = [node.proxy for node in cluster.broker.nodes]
    for link in links:
        link.delays = {proxy.TRANSACTION_OFFSETS: math.inf}
    long = [f"--set={name}_timeout_ms=100000" for name in ("request", "transaction")]
    worker = cluster.run("--table", table_file, *long, bootstrap=cluster.broker.slow)
    worker.until(lambda: any(link.asked[proxy.TRANSACTION_OFFSETS] for link in links), "a commit")
    worker.terminate()
    assert worker.ends() == 0
    assert "stopping while stuck in committing a batch" in worker.log


def test_a_token_is_renewed_while_the_worker_is_idle(cluster):
    """The broker ends a session with its token, and every connection must log in again."""
    cluster.create()
    address = ",".join(node.addresses["SASL_PLAINTEXT"] for node in cluster.broker.nodes)
    with token_server(seconds=6) as (url, asked):
        login = {"sasl_oauth_client_id": "admin", "sasl_oauth_client_secret": SECRET}
        options = {**BEARER, **login, "sasl_oauth_token_url": url}
        running = cluster.worker(table=flip_table(), bootstrap=address, options=options)
        cluster.send([CHANGED])
        running.commits(1)
        before = len(asked)
        running.until(lambda _: len(asked) > before + 2)
        cluster.send([CHANGED])
        running.commits(2)
        running.stop()
