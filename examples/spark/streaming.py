"""Repair a Kafka topic of JSON records with Spark's Structured Streaming.

spark-submit --packages org.apache.spark:spark-sql-kafka-0-10_2.13:4.3.0 streaming.py \
    127.0.0.1:9092 raw repaired people.table "id long, sex string, job string" checkpoint

The package's version is that of Spark. Fields that the schema does not list are dropped.
"""

import argparse

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import streamclean

parser = argparse.ArgumentParser()
for name in ("bootstrap", "input", "output", "table", "schema", "checkpoint"):
    parser.add_argument(name)
parser.add_argument("--once", action="store_true", help="stop at the topic's present end")
given = parser.parse_args()

spark = SparkSession.builder.appName("streamclean").getOrCreate()
messages = (
    spark.readStream.format("kafka")
    .option("kafka.bootstrap.servers", given.bootstrap)
    .option("kafka.isolation.level", "read_committed")
    .option("subscribe", given.input)
    .option("startingOffsets", "earliest")
    .load()
    .where("value IS NOT NULL")
)
records = messages.select(
    F.col("key").alias("_key"),
    # Spark writes to Kafka at least once. With this key, a record sent twice is the same twice.
    F.concat_ws(":", "topic", "partition", "offset").alias("_place"),
    F.from_json(F.col("value").cast("string"), given.schema, {"mode": "FAILFAST"}).alias("record"),
).select("_key", "_place", "record.*")

repairer = streamclean.Repairer(streamclean.load(given.table), key="_place")
repaired = repairer.repair_many(records)

fields = F.struct(*(repaired[f"`{name}`"] for name in repaired.columns[2:]))
value = F.to_json(fields, {"ignoreNullFields": "false"})
query = (
    repaired.select(F.col("_key").alias("key"), value.alias("value"))
    .writeStream.format("kafka")
    .option("kafka.bootstrap.servers", given.bootstrap)
    .option("topic", given.output)
    .option("checkpointLocation", given.checkpoint)
    .trigger(**({"availableNow": True} if given.once else {"processingTime": "1 second"}))
    .start()
)
query.awaitTermination()
print(f"{repairer.seen} records, {repairer.edited} edited, {repairer.unseen} unseen")
