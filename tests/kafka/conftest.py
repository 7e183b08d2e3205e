import contextlib
import os
import uuid

import pytest

from tests import datasets
from tests.kafka.broker import Broker, Unavailable
from tests.kafka.rig import Rig

CLIENTS = ["kafka-python", "confluent"]


@contextlib.contextmanager
def or_skip():
    """Skip the test if a server is ``Unavailable``, or fail it under STREAMCLEAN_NO_SKIP=1."""
    try:
        yield
    except Unavailable as reason:
        strict = os.environ.get("STREAMCLEAN_NO_SKIP") == "1"
        (pytest.fail if strict else pytest.skip)(str(reason))


@pytest.fixture(scope="session")
def broker():
    """Each process of pytest has its own, so a test may restart it."""
    with or_skip(), Broker() as running:
        yield running


@pytest.fixture(params=CLIENTS)
def client(request):
    return request.param


@pytest.fixture
def kafka(broker, client, tmp_path):
    with Rig(broker, client, f"t{uuid.uuid4().hex[:8]}", tmp_path) as rig:
        rig.callback(broker.proxy.reset)
        yield rig


@pytest.fixture(scope="session")
def people(adult_test):
    """Adult's test file, as dicts with an id."""
    records = adult_test.astype(object).where(adult_test.notna(), None).to_dict("records")
    return [{"id": number, **record} for number, record in enumerate(records)]


@pytest.fixture(scope="session")
def table_file(adult_table, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "adult.table"
    adult_table.save(path)
    return path


@pytest.fixture(scope="session")
def spec_file():
    return datasets.ADULT_SPEC
