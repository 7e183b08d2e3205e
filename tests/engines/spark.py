"""A real Spark session on loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pyspark
from pyspark.sql import SparkSession

from tests.datasets import ROOT
from tests.kafka.broker import Unavailable, free_ports


def environment(folder):
    """What keeps Spark on loopback, and gives its executors this Python and this project."""
    if not shutil.which("java"):
        raise Unavailable("Spark needs Java 17 or newer, and `java` is not on the PATH")
    # Workers write into Spark's home, which must not be the installed package.
    home = folder / "spark-home"
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    return {
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
        "SPARK_HOME": str(home),
        "SPARK_SCALA_VERSION": "2.13",
        "PYSPARK_PYTHON": sys.executable,
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    }


def settings(folder):
    return {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
        "spark.sql.shuffle.partitions": "4",
        "spark.sql.session.timeZone": "UTC",
        "spark.local.dir": str(folder),
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    }


@contextlib.contextmanager
def session(folder, master="local[2]", more=None):
    """The session and its JVM end with the block."""
    with mock.patch.dict(os.environ, environment(folder)):
        builder = SparkSession.builder.master(master).config(map=settings(folder) | (more or {}))
        spark = builder.getOrCreate()
        gateway = pyspark.SparkContext._gateway
        try:
            yield spark
        finally:
            spark.stop()
            # Some settings are read only when the JVM starts, so the next session needs its own.
            gateway.shutdown()
            gateway.proc.stdin.close()
            gateway.proc.wait(60)
            pyspark.SparkContext._gateway = pyspark.SparkContext._jvm = None


@contextlib.contextmanager
def connected(folder):
    """A client of a Spark Connect server, which is a process that ends with the block."""
    host, (port,) = "127.0.0.1", free_ports(1)
    binding = {"spark.connect.grpc.binding.address": host, "spark.connect.grpc.binding.port": port}
    command = [folder / "spark-home/bin/spark-submit", "--master", "local[2]"]
    command += [f"--conf={name}={value}" for name, value in (settings(folder) | binding).items()]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    with (
        mock.patch.dict(os.environ, environment(folder)),
        subprocess.Popen([*command, "spark-internal"], cwd=folder) as server,
    ):
        try:
            deadline = time.monotonic() + 120
            while not _listens(host, port):
                assert server.poll() is None, "the Spark Connect server ended"
                assert time.monotonic() < deadline, "the Spark Connect server did not start"
                time.sleep(0.2)
            with SparkSession.builder.remote(f"sc://{host}:{port}").create() as spark:
                yield spark
        finally:
            server.terminate()


def _listens(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0
