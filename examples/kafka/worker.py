"""Run a worker from Python, with a cost that only Python can state.

python worker.py 127.0.0.1:9092 raw repaired dead
"""

import logging
import signal
import sys

import streamclean
from streamclean_kafka import Worker


def cost(old, new):
    """To make someone a widow is ten times as bad as any other edit."""
    return 0 if old == new else 10 if new["marital-status"] == "Widowed" else 1


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    bootstrap, source, target, dead_letter = sys.argv[1:]
    worker = Worker(
        bootstrap=bootstrap,
        input=source,
        output=target,
        dead_letter=dead_letter,
        group=f"{source}-cleaners",
        spec=streamclean.Spec(x=["marital-status"], y=["sex"], given=["occupation"], cost=cost),
        window="1h",
        refit_every="1m",
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: worker.stop())
    worker.run()
    print(worker.stats, file=sys.stderr)
