"""The tests of the other engines, on Spark."""

import pytest

from streamclean import DataError, Repairer, Spec, audit, fit, scan
from tests.engines import spark as sessions
from tests.engines.conftest import small_bounds  # noqa: F401
from tests.engines.lakes import Lake
from tests.engines.test_counting import *  # noqa: F403
from tests.engines.test_repairing import *  # noqa: F403
from tests.engines.test_repairing import ROWS
from tests.kafka.conftest import or_skip

pytestmark = [
    pytest.mark.usefixtures("small_bounds"),
    pytest.mark.filterwarnings("ignore:columns outside", "ignore:PySpark does not yet"),
]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    with or_skip(), sessions.session(tmp_path_factory.mktemp("spark")) as running:
        yield running


@pytest.fixture
def lake(spark, tmp_path):
    with Lake(spark, tmp_path).closing() as made:
        yield made


def test_types_of_sparks_own_pass_with_their_metadata(spark, tables):
    from pyspark.ml.linalg import Vectors

    rows = [(i, "clerk", "F", "York", Vectors.dense([i, 0.5]), {"k": i}) for i in range(200)]
    frame = spark.createDataFrame(rows, ["id", "job", "sex", "town", "vector", "map"])
    frame = frame.withMetadata("job", {"comment": "kept"}).selectExpr("*", "7 AS never_null")
    repaired = Repairer(tables["levels"], key="id").repair_many(frame)
    assert repaired.schema == frame.schema
    assert repaired.drop("job").collect() == frame.drop("job").collect()


def test_a_column_that_arrow_cannot_carry_stops_only_what_needs_it(spark):
    odd = {
        "term": "interval 1 year",
        "span": "make_interval(1, 2, 3)",
        "terms": "array(interval 1 month)",
        "twice": "named_struct('a', 1, 'a', 2)",
        "empty": "array()",
    }
    rows, spec = ROWS[:250][["job", "sex", "town"]], Spec(["job"], ["sex"], ["town"])
    plain = spark.createDataFrame(rows)
    frame = plain.selectExpr("*", *(f"{value} AS {name}" for name, value in odd.items()))
    table = fit(frame, spec)
    assert table == fit(rows, spec)
    assert audit(frame, spec).violated == audit(rows, spec).violated
    found = scan(frame.selectExpr("*", "struct(term) AS inside"), "sex")
    assert (found.spec, set(found.skipped)) == (
        scan(rows, "sex").spec,
        {*odd, "inside", "inside.term"},
    )
    for name in odd:
        with pytest.raises(DataError, match=f"{name}.*Arrow; drop it"):
            Repairer(table).repair_many(frame.select(*rows, name))
        with pytest.raises(DataError, match=f"{name}.*Arrow; cast it"):
            fit(frame, Spec(["job"], ["sex"], [name]))


@pytest.mark.parametrize("seed", [{}, {"seed": 1}], ids=str)
def test_partitions_of_a_frame_made_on_the_driver_do_not_share_draws(spark, tables, seed):
    same = ROWS[:400].assign(job="clerk", sex="F", town="York")[["job", "sex", "town"]]
    frame = spark.createDataFrame(same)
    assert frame.rdd.glom().map(len).collect() == [200, 200]
    jobs = Repairer(tables["levels"], **seed).repair_many(frame).toArrow()["job"].to_pylist()
    assert jobs[:200] != jobs[200:]


def test_micro_batches_of_a_stream_do_not_share_draws(spark, tables, tmp_path):
    (tmp_path / "in").mkdir()
    same = ROWS[:200].assign(job="clerk", sex="F", town="York")[["job", "sex", "town"]]
    for number in range(3):
        same.to_parquet(tmp_path / f"in/{number}.parquet")
    reader = spark.readStream.schema("job string, sex string, town string")
    stream = reader.option("maxFilesPerTrigger", 1).parquet(str(tmp_path / "in"))
    with pytest.raises(DataError, match=r"has no end.*foreachBatch"):
        fit(stream, tables["levels"].spec)
    repairer, batches = Repairer(tables["levels"], seed=1), []
    writer = repairer.repair_many(stream).writeStream.trigger(availableNow=True)
    writer = writer.option("checkpointLocation", str(tmp_path / "checkpoint"))
    query = writer.foreachBatch(lambda frame, _: batches.append(frame.toArrow()["job"])).start()
    assert query.awaitTermination(300)
    assert len({tuple(jobs.to_pylist()) for jobs in batches}) == 3
    edited = sum(job != "clerk" for jobs in batches for job in jobs.to_pylist())
    assert (repairer.seen, repairer.edited) == (600, edited)


def test_an_rdd_is_told_what_to_pass(spark, tables):
    with pytest.raises(DataError, match=r"pass rdd\.toDF\(\)"):
        fit(spark.range(3).rdd, tables["levels"].spec)
