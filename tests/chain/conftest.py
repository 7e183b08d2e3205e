import pytest

from streamclean import Repairer, Spec, fit
from tests.chain import data


@pytest.fixture(scope="session")
def spec():
    return Spec(data.MIXED, ["g"], ["region"], columns={"size": {"order": data.SIZES}})


@pytest.fixture(scope="session")
def train():
    return data.mixed(6_000)


@pytest.fixture(scope="session")
def fresh():
    return data.mixed(12_000, seed=1)


@pytest.fixture(scope="session")
def table(train, spec):
    return fit(train, spec)


@pytest.fixture(scope="session")
def repaired(table, fresh):
    return Repairer(table, seed=0).repair_many(fresh)
