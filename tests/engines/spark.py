"""A real Spark session on loopback."""

import contextlib
import os
import shutil
import sys
from unittest import mock

from tests.datasets import ROOT
from tests.kafka.broker import Unavailable


@contextlib.contextmanager
def session(folder, master="local[2]", **settings):
    """The session and its JVM end with the block. ``settings`` are named with _ for a dot."""
    if not shutil.which("java"):
        raise Unavailable("Spark needs Java 17 or newer, and `java` is not on the PATH")
    import pyspark
    from pyspark.sql import SparkSession

    environment = {
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
        "SPARK_HOME": os.path.dirname(pyspark.__file__),
        "SPARK_SCALA_VERSION": "2.13",
        "PYSPARK_PYTHON": sys.executable,
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    }
    usual = {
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
    own = {name.replace("_", "."): value for name, value in settings.items()}
    with mock.patch.dict(os.environ, environment):
        spark = SparkSession.builder.master(master).config(map=usual | own).getOrCreate()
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
