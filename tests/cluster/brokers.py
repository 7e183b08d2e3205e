"""Three real Apache Kafka 4 brokers on loopback, with every topic on all three."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.kafka.broker import Broker, new_cluster_id
from tests.kafka.rig import wait_for

REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    # The rest only makes a small machine's work lighter.
    "num.network.threads": 1,
    "num.io.threads": 4,
    "controller.quorum.fetch.timeout.ms": 5_000,
}


class Brokers(contextlib.ExitStack):
    """Stands in for one ``Broker`` in a ``Rig``. ``nodes[n]`` is the broker whose id is n.

    A client that starts from ``slow`` reaches each node through that node's ``proxy``.
    ``settings`` are more of the brokers' properties.
    """

    def __init__(self, settings=None):
        super().__init__()
        self._settings = {**REPLICATED, **(settings or {})}

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def leader(self, topic, partition=0):
        return self.nodes[self._topics()[topic].partitions[partition].leader]

    def delay(self, seconds):
        for node in self.nodes:
            node.proxy.delay = seconds

    def heal(self):
        """Start the nodes that are down, and wait until every replica has caught up."""
        _at_once(Broker.start, [node for node in self.nodes if not node.running])

        def in_sync():
            with contextlib.suppress(KafkaException):
                places = [p for topic in self._topics().values() for p in topic.partitions.values()]
                return all(p.leader >= 0 and len(p.isrs) == len(p.replicas) for p in places)

        wait_for(in_sync, "the replicas to catch up", 300)

    def restart_in_turn(self):
        for node in self.nodes:
            node.stop()
            self.heal()

    def _start(self):
        self.nodes = [
            self.enter_context(contextlib.closing(Broker(node=number, heap="512m")))
            for number in range(3)
        ]
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes)
        self.slow = ",".join(node.addresses["SLOW"] for node in self.nodes)
        voters = ",".join(f"{node.node}@{node.addresses['CONTROLLER']}" for node in self.nodes)
        name, settings = new_cluster_id(), {**self._settings, "controller.quorum.voters": voters}
        _at_once(lambda node: node.prepare(name, settings), self.nodes)
        _at_once(Broker.start, self.nodes)

    def _topics(self):
        admin = AdminClient({"bootstrap.servers": self.bootstrap, "log_level": 0})
        return admin.list_topics(timeout=30).topics


def _at_once(work, nodes):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, nodes))
