"""Spark Connect, where the client has no JVM."""

import pytest

from streamclean import Histogram, Repairer, Spec, StreamcleanWarning, audit, fit, scan
from tests.engines import spark as sessions
from tests.engines.lakes import people
from tests.kafka.conftest import or_skip

pytestmark = pytest.mark.filterwarnings("ignore:columns outside", "ignore:PySpark does not yet")

ROWS = people(1_000)[["id", "sex", "job", "town"]]
SPEC = Spec(["job"], ["sex"], ["town"])


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    with or_skip(), sessions.connected(tmp_path_factory.mktemp("spark")) as client:
        yield client


def repaired(repairer, frame):
    with pytest.warns(StreamcleanWarning, match="no accumulators"):
        result = repairer.repair_many(frame)
    assert result.schema == frame.schema
    return result.toArrow()


def test_counts_are_those_of_pandas(spark, monkeypatch):
    # So that the executors count, and not the client.
    monkeypatch.setattr("streamclean._histogram.counting._HEAD_ROWS", 300)
    rows = ROWS.drop(columns="id")
    frame = spark.createDataFrame(rows)
    assert Histogram.of(frame, SPEC).to_bytes() == Histogram.of(rows, SPEC).to_bytes()
    assert fit(frame.selectExpr("*", "interval 1 year AS term"), SPEC) == fit(rows, SPEC)
    assert audit(frame, SPEC).to_dict() == audit(rows, SPEC).to_dict()
    assert scan(frame, "sex").to_dict() == scan(rows, "sex").to_dict()


def test_a_keyed_repair_is_that_of_pandas(spark):
    table = fit(ROWS, SPEC)
    frame = spark.createDataFrame(ROWS).withMetadata("job", {"comment": "kept"})
    jobs = repaired(Repairer(table, key="id"), frame).sort_by("id")["job"].to_pylist()
    assert jobs == Repairer(table, key="id").repair_many(ROWS).job.tolist() != ROWS.job.tolist()


def test_partitions_do_not_share_draws(spark):
    same = spark.range(400, numPartitions=2).selectExpr("'clerk' job", "'F' sex", "'York' town")
    jobs = repaired(Repairer(fit(ROWS, SPEC), seed=1), same)["job"].to_pylist()
    assert len(jobs) == 400
    assert jobs[:200] != jobs[200:]
