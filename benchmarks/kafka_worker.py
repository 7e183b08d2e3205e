"""The Kafka worker on Apache Kafka, beside a bare loop and Quix Streams, and its latency.

Each contender is a process that works off the same backlog. It is timed from outside, by its
group's committed offsets, so start-up is left out. CPU seconds come from Linux's /proc.
"""

import contextlib
import itertools
import json
import os
import statistics
import subprocess
import sys
import time
import uuid
from pathlib import Path

import confluent_kafka as rd
import numpy as np
import pandas as pd
from confluent_kafka.admin import AdminClient, NewTopic

import streamclean
from benchmarks.page import section, table, verdict
from tests import datasets
from tests.kafka.broker import Broker, Unavailable

QUIX = "quixstreams==3.28.1"
PARTITIONS = 4
ROUNDS = {"kafka-python": 3, "confluent": 15}
TARGETS = {"kafka-python": 0.9, "confluent": 0.7}
GOAL = 0.9
SPECS = {"one column": datasets.ADULT_SPEC, "whole record": datasets.ADULT_WHOLE}
ONE, WHOLE = SPECS
BACKLOG = {"kafka-python": 60_000, "confluent": 400_000, "quix": 60_000}
LATENCY_RATE, LATENCY_SECONDS = 2_000, 6
_DEADLINE = 90


class Stage:
    """A broker, a table for each of ``SPECS``, and Adult's test file as JSON."""

    def __init__(self, broker):
        self.bootstrap, self.folder = broker.bootstrap, broker.folder
        self.config = {"bootstrap.servers": self.bootstrap, "enable.metrics.push": False}
        self.config["log_level"] = 0
        self.admin, self.producer = AdminClient(self.config), rd.Producer(self.config)
        self.tables = {name: self.folder / f"{path.stem}.table" for name, path in SPECS.items()}
        train = pd.read_csv(datasets.ADULT_TRAIN)
        for name, path in SPECS.items():
            streamclean.fit(train, streamclean.Spec.load(path)).save(self.tables[name])
        lines = pd.read_csv(datasets.ADULT_TEST).to_json(orient="records", lines=True)
        self.values = lines.encode().splitlines()

    def topic(self, records=0):
        name = uuid.uuid4().hex
        self.admin.create_topics([NewTopic(name, PARTITIONS)])[name].result()
        self.producer.list_topics(name, _DEADLINE)
        for number, value in zip(range(records), itertools.cycle(self.values)):
            self.producer.produce(name, value, b"%d" % number, number % PARTITIONS)
            if number % 50_000 == 0:
                self.producer.flush()
        self.producer.flush()
        return name

    @contextlib.contextmanager
    def running(self, contender, client, delivery, source, target, repaired=ONE):
        """Yield the process and its group."""
        group, served = uuid.uuid4().hex, self.tables[repaired]
        env = {k: v for k, v in os.environ.items() if not k.lower().startswith("quix")}
        env["PYTHONPATH"] = f"{datasets.ROOT}{os.pathsep}{datasets.ROOT / 'connectors'}"
        if contender == "quix":
            env["PYTHONPATH"] += os.pathsep + str(_quix_folder())
        if contender in ("bare", "quix"):
            command = ["benchmarks.kafka_peers", client if contender == "bare" else "quix"]
            command += [delivery, self.bootstrap, source, target, group, served]
        else:
            command = ["streamclean", "kafka", "run", "--bootstrap", self.bootstrap]
            command += ["--input", source, "--output", target, "--group", group]
            command += ["--client", client, "--delivery", delivery, "--table", served]
            command += ["--spec", datasets.ADULT_SPEC] * (contender == "refitting")
        with open(self.folder / "contender.log", "wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", *command], env=env, cwd=self.folder, stderr=log
            )
        try:
            yield process, group
        finally:
            process.kill()
            process.wait()

    def check(self, process, deadline):
        if process.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError((self.folder / "contender.log").read_text() or "it timed out")

    @contextlib.contextmanager
    def committed(self, group, source):
        """Yield a function that gives the sum of the group's offsets."""
        settings = {"enable.auto.commit": False, "isolation.level": "read_uncommitted"}
        places = [rd.TopicPartition(source, partition) for partition in range(PARTITIONS)]

        def ask():
            try:
                return sum(max(at.offset, 0) for at in consumer.committed(places, _DEADLINE))
            except rd.KafkaException:  # A new broker is still loading its group coordinator.
                return 0

        consumer = rd.Consumer({**self.config, **settings, "group.id": group})
        with contextlib.closing(consumer):
            yield ask


def _quix_folder():
    """Quix Streams pins an older confluent-kafka, so it is kept out of the environment."""
    folder = datasets.ROOT / ".cache" / QUIX.replace("==", "-")
    if not (folder / "quixstreams").exists():
        install = [sys.executable, "-m", "pip", "install", "-q", "--target", folder, QUIX]
        subprocess.run(install, check=True, capture_output=True)
    return folder


def _cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _work_off(stage, contender, client, delivery, source, records, repaired=ONE):
    """Records a second and a CPU second, from the first commit to the last."""
    target, marks = stage.topic(), []
    with (
        stage.running(contender, client, delivery, source, target, repaired) as (process, group),
        stage.committed(group, source) as committed,
    ):
        deadline = time.monotonic() + _DEADLINE
        while not marks or marks[-1][0] < records:
            stage.check(process, deadline)
            time.sleep(0.02)
            if (done := committed()) > (marks[-1][0] if marks else 0):
                marks.append((done, time.perf_counter(), _cpu_seconds(process)))
    stage.admin.delete_topics([target])[target].result()
    done, seconds, cpu = np.subtract(marks[-1], marks[0])
    return done / seconds, done / cpu


def throughput(stage):
    sources = {name: stage.topic(records) for name, records in BACKLOG.items()}
    for delivery in ("exactly-once", "at-least-once"):  # Lets the broker's JVM compile itself.
        _work_off(stage, "bare", "confluent", delivery, sources["confluent"], BACKLOG["confluent"])
    rows = []
    for client, delivery in itertools.product(
        ("kafka-python", "confluent"), ("exactly-once", "at-least-once")
    ):
        rates = {("bare", ONE): [], ("worker", ONE): []}
        if delivery == "exactly-once":
            more = [("refitting", ONE), ("worker", WHOLE)]
            more += [("quix", ONE), ("quix", WHOLE)] * (client == "confluent")
            rates |= {case: [] for case in more}
        for turn, (name, repaired) in itertools.product(range(ROUNDS[client]), rates):
            if turn < 2 or name != "quix":
                size = "quix" if name == "quix" else client
                backlog = sources[size], BACKLOG[size]
                found = _work_off(stage, name, client, delivery, *backlog, repaired)
                rates[name, repaired].append(found)
        means = {case: np.mean(found, axis=0).tolist() for case, found in rates.items()}
        for (name, repaired), (wall, cpu) in means.items():
            rows.append(
                {"client": client, "delivery": delivery, "contender": name, "table": repaired}
                | {"per_second": round(wall), "per_cpu_second": round(cpu)}
                | {"of_bare": round(wall / means["bare", ONE][0], 2)}
                | {"of_bare_by_cpu": round(cpu / means["bare", ONE][1], 2)}
            )
    return rows


def latency(stage, client, contender):
    """Milliseconds from a record's timestamp until a read_committed consumer has its repair."""
    source, target = stage.topic(1), stage.topic()
    settings = {"group.id": "latency", "enable.auto.commit": False, "fetch.wait.max.ms": 10}
    reader = rd.Consumer({**stage.config, **settings})
    reader.assign([rd.TopicPartition(target, p, 0) for p in range(PARTITIONS)])
    total, sent, delays, tables = LATENCY_RATE * LATENCY_SECONDS, 0, [], set()
    running = stage.running(contender, client, "exactly-once", source, target)
    with running as (process, _), contextlib.closing(reader):
        deadline = time.monotonic() + _DEADLINE
        while reader.poll(0.1) is None:
            stage.check(process, deadline)
        start = time.monotonic()
        while len(delays) < total:
            stage.check(process, deadline)
            while sent < min(total, (time.monotonic() - start) * LATENCY_RATE):
                stage.producer.produce(source, stage.values[sent], None, sent % PARTITIONS)
                sent += 1
            for message in reader.consume(1_000, 0.002):
                delays.append(time.time() * 1000 - message.timestamp()[1])
                tables.add(dict(message.headers())["streamclean.table"])
    stage.producer.flush()
    return {
        "client": client,
        "contender": contender,
        "records_per_second": LATENCY_RATE,
        "refits": len(tables) - 1,
        "median_ms": round(statistics.median(delays)),
        "p99_ms": round(float(np.percentile(delays, 99))),
        "max_ms": round(max(delays)),
    }


def run() -> dict:
    try:
        with Broker(brief=False) as broker:
            _quix_folder()
            stage = Stage(broker)
            rows = throughput(stage)
            cases = itertools.product(("kafka-python", "confluent"), ("worker", "refitting"))
            delays = [latency(stage, *case) for case in cases]
            size = round(statistics.mean(map(len, stage.values)))
    except Unavailable as reason:
        return {"skipped": str(reason)}
    return {"record_bytes": size, "quix": QUIX, "throughput": rows, "latency": delays}


def _find(results, client, contender, repaired):
    (row,) = (
        row
        for row in results["throughput"]
        if (row["client"], row["contender"], row["table"]) == (client, contender, repaired)
        and row["delivery"] == "exactly-once"
    )
    return row


def _times_quix(results, repaired):
    ours, theirs = (_find(results, "confluent", name, repaired) for name in ("worker", "quix"))
    return ours["per_second"] / theirs["per_second"]


def claims(results):
    if "skipped" in results:
        return []
    found = []
    for repaired in SPECS:
        for client, least in TARGETS.items():
            row = _find(results, client, "worker", repaired)
            claim = f"Kafka worker with {client}, {repaired}"
            figure = f"{row['of_bare']:.0%} of a bare loop, {row['per_second']:,} records a second"
            if repaired == ONE:
                found.append((f"{claim}: at least {least:.0%}", figure, row["of_bare"] >= least))
            else:
                found.append((claim, figure, None))
        ratio = _times_quix(results, repaired)
        claim = f"Kafka worker ahead of Quix Streams, {repaired}"
        found.append((claim, f"{ratio:.1f} times", ratio > 1))
    return found


def render(results, images) -> str:
    if "skipped" in results:
        return section("Kafka worker", f"Not run: {results['skipped']}.")
    names = {"bare": "bare loop", "worker": "worker", "refitting": "worker, refitting"}
    names["quix"] = "Quix Streams"

    def target(row):
        if row["contender"] == "quix":
            ratio = _times_quix(results, row["table"])
            return verdict(f"worker ahead ({ratio:.1f} times)", ratio > 1)
        if row["contender"] == "bare" or row["table"] == WHOLE:
            return ""
        levels = dict.fromkeys([TARGETS[row["client"]], GOAL])
        return "; ".join(verdict(f"{least:.0%}", row["of_bare"] >= least) for least in levels)

    speeds = [
        (
            *(row["client"], row["delivery"], names[row["contender"]]),
            "" if row["contender"] == "bare" else row["table"],
            *(f"{row['per_second']:,}", f"{row['per_cpu_second']:,}", f"{row['of_bare']:.0%}"),
            target(row),
        )
        for row in results["throughput"]
    ]
    delays = [
        (r["client"], names[r["contender"]], r["refits"], r["median_ms"], r["p99_ms"], r["max_ms"])
        for r in results["latency"]
    ]
    columns = ["Client", "Delivery", "Contender", "Repairs", "Records a second", "A CPU second"]
    return section(
        "Kafka worker",
        f"""One process works off a backlog of {results["record_bytes"]}-byte JSON records in
        {PARTITIONS} partitions, on Apache Kafka on the same machine. The contenders take turns,
        and each figure is the mean of {ROUNDS["kafka-python"]} rounds with kafka-python,
        {ROUNDS["confluent"]} with confluent, and 2 with Quix Streams. The bare loop decodes,
        encodes and produces with the same client options, and repairs nothing.
        With kafka-python it calls `send`, whose checks the worker makes once a batch.
        `{results["quix"]}` runs the example in examples/kafka.""",
        table([*columns, "Of bare", "Target"], speeds),
        f"""Latency runs from a record's timestamp until a `read_committed` consumer has its
        repair, exactly once, at {LATENCY_RATE:,} records a second for {LATENCY_SECONDS} s.""",
        table(["Client", "Contender", "Refits", "Median ms", "99th percentile", "Most"], delays),
    )


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
