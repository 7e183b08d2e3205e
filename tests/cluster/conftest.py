import uuid

import pytest

from tests.cluster.brokers import Brokers
from tests.kafka.conftest import broker, client, kafka, or_skip, people, spec_file, table_file
from tests.kafka.rig import Rig
from tests.kafka.test_delivery import start
from tests.kafka.test_fleet import fleet, windows

__all__ = [
    "broker",
    "client",
    "fleet",
    "kafka",
    "people",
    "spec_file",
    "start",
    "table_file",
    "windows",
]


@pytest.fixture(scope="module")
def brokers():
    """They end with their file, or they would run beside every later test's own servers."""
    with or_skip(), Brokers() as running:
        yield running


@pytest.fixture
def cluster(brokers, client, tmp_path):
    """As ``kafka``, on three brokers. Whatever a test leaves down is started for the next."""
    brokers.heal()
    with Rig(brokers, client, f"t{uuid.uuid4().hex[:8]}", tmp_path) as rig:
        for node in brokers.nodes:
            rig.callback(node.proxy.reset)
        yield rig
