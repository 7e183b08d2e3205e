"""Spark with executors in processes of their own, and the example that reads Kafka."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyspark
import pytest

from streamclean import Repairer, Spec, fit
from tests.datasets import ROOT
from tests.engines import spark as sessions
from tests.engines.lakes import Lake, people
from tests.kafka.broker import class_path
from tests.kafka.conftest import or_skip
from tests.kafka.rig import values

pytestmark = pytest.mark.filterwarnings("ignore:columns outside", "ignore:PySpark does not yet")

ROWS = people(30_000)


@pytest.fixture
def lake(tmp_path):
    more = {"spark.executor.memory": "512m", "spark.task.maxFailures": "2"}
    more["spark.executor.extraJavaOptions"] = "-XX:TieredStopAtLevel=1"
    with or_skip(), sessions.session(tmp_path, "local-cluster[2,1,512]", more) as spark:
        yield Lake(spark, tmp_path)


def test_executors_apart_count_and_repair_and_a_retry_changes_nothing(lake, tmp_path):
    spec, frame = Spec(["job"], ["sex"], ["town", "hours"]), lake.frame(ROWS, 6)
    table = fit(frame, spec)
    assert table == fit(ROWS, spec)
    keyed = lake.collect(Repairer(table, key="id").repair_many(frame)).sort_by("id")
    assert keyed["job"].to_pylist() == Repairer(table, key="id").repair_many(ROWS).job.tolist()

    def fail_at_first(batches):
        held, task = list(batches), pyspark.TaskContext.get()
        (tmp_path / f"attempt-{task.partitionId()}-{task.attemptNumber()}").touch()
        if task.attemptNumber() == 0:
            raise OSError("the disk is full")
        yield from held

    repairer = Repairer(table)
    repaired = repairer.repair_many(frame)
    retried = lake.collect(repaired.mapInArrow(fail_at_first, repaired.schema)).sort_by("id")
    assert list(tmp_path.glob("attempt-*-1"))
    edited = sum(new != old for new, old in zip(retried["job"].to_pylist(), ROWS.job, strict=True))
    assert (repairer.seen, repairer.edited) == (len(ROWS), edited)
    assert retried.equals(lake.collect(repaired).sort_by("id"))


def kafka_source():
    """The jars of Spark's Kafka source, less those that Spark has itself."""
    pom = Path(__file__).with_name("spark-pom.xml")
    jars = class_path(pom, f"-Dspark.version={pyspark.__version__}").split(os.pathsep)
    return ",".join(jar for jar in jars if any(n in Path(jar).name for n in ("kafka", "pool2")))


@pytest.mark.parametrize("client", ["confluent"])
def test_the_example_repairs_a_topic_and_resumes(kafka, tmp_path):
    table = fit(ROWS, Spec(["job"], ["sex"], ["town"]))
    table.save(tmp_path / "people.table")
    records = pa.table(ROWS[["id", "sex", "job", "town"]][:3_000]).to_pylist()
    with or_skip():
        environment = {**os.environ, **sessions.environment(tmp_path)}
        submit = ["--master", "local[2]", "--jars", kafka_source()]
    submit += [f"--conf={name}={value}" for name, value in sessions.settings(tmp_path).items()]
    environment["PYSPARK_SUBMIT_ARGS"] = shlex.join([*submit, "pyspark-shell"])
    command = [sys.executable, ROOT / "examples/spark/streaming.py", kafka.broker.bootstrap]
    command += [kafka.input, kafka.output, "people.table"]
    command += ["id long, sex string, job string, town string", "checkpoint", "--once"]

    kafka.create(3)
    printed = []
    for part in (records[:2_000], records[2_000:]):
        kafka.send(part, partition=lambda record: record["id"] % 3)
        run = {"cwd": tmp_path, "env": environment, "text": True, "timeout": 600}
        printed.append(subprocess.check_output(command, **run).splitlines()[-1])

    repairer, wanted = Repairer(table), {}
    for message in kafka.read(kafka.input):
        record = json.loads(message.value())
        place = f"{kafka.input}:{message.partition()}:{message.offset()}"
        wanted[record["id"]] = repairer.repair(record, identity=place)
    found = sorted(values(kafka.read()), key=lambda record: record["id"])
    assert found == [wanted[record["id"]] for record in records]
    edited = sum(new != old for new, old in zip(found[2_000:], records[2_000:], strict=True))
    assert edited > 50
    assert printed[1] == f"1000 records, {edited} edited, 0 unseen"
