import pandas as pd
import pytest

import streamclean
from tests import datasets


@pytest.fixture(scope="session")
def adult_train():
    return pd.read_csv(datasets.ADULT_TRAIN)


@pytest.fixture(scope="session")
def adult_test():
    return pd.read_csv(datasets.ADULT_TEST)


@pytest.fixture(scope="session")
def adult_spec():
    return streamclean.Spec.load(datasets.ADULT_SPEC)


@pytest.fixture(scope="session")
def adult_table(adult_train, adult_spec):
    return streamclean.fit(adult_train, adult_spec)
