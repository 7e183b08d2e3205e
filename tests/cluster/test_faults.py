"""One round of every fault. ``python -m tests.cluster.faults`` deals many."""

import pytest

from tests.cluster.faults import Trial


@pytest.mark.parametrize("client", ["confluent"])
def test_nothing_is_lost_repeated_or_reordered(cluster):
    report = Trial(cluster, seed=1).run()
    assert report.sound, report
    assert report.records > 1_000
    assert set(report.faults) == set(Trial.FAULTS)
