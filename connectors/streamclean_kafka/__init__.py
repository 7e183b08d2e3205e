"""Repair a Kafka topic, exactly once. See docs/kafka.md and docs/operations.md."""

from streamclean_kafka._clients import BrokerError
from streamclean_kafka._stats import WorkerStats
from streamclean_kafka._worker import Worker

__all__ = ["BrokerError", "Worker", "WorkerStats"]
