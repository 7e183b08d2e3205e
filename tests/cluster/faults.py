"""Faults in a seeded random order, under workers of both clients on three brokers.

    python -m tests.cluster.faults --minutes 60 --seed 7

The seed fixes the order and the size of the faults, but not where in a batch each one lands.
"""

import argparse
import collections
import contextlib
import dataclasses
import io
import itertools
import json
import random
import signal
import sys
import tempfile
import threading
import time
from pathlib import Path

import confluent_kafka as rd

from tests.cluster.brokers import Brokers
from tests.kafka import proxy
from tests.kafka.conftest import CLIENTS
from tests.kafka.rig import Rig, flip_table, values, wait_for

PARTITIONS = 6
RATE = 300
RECOVERY_SECONDS = 300
SETTINGS = {
    "max_poll_records": 200,
    "request_timeout_ms": 10_000,
    "transaction_timeout_ms": 15_000,
    "heartbeat_interval_ms": 1_000,
}


@dataclasses.dataclass(frozen=True)
class Report:
    records: int
    lost: int
    repeated: int
    reordered: int
    unrepaired: int
    aborted: int
    """Messages of aborted transactions, which show that faults landed inside batches."""
    refused: int
    """Batches that the worker's own check kept from going back over the group's offsets."""
    faults: dict

    @property
    def sound(self):
        return not (self.lost or self.repeated or self.reordered or self.unrepaired)


def compare(sent, found):
    """Records lost, repeated and reordered, given the ids of one partition's input and output.

    >>> compare([1, 2, 3, 4], [1, 3, 2, 3])
    (1, 1, 1)
    """
    place, firsts = {id: n for n, id in enumerate(sent)}, list(dict.fromkeys(found))
    order = [place[id] for id in firsts if id in place]
    backward = sum(later < earlier for earlier, later in itertools.pairwise(order))
    return len(sent) - len(order), len(found) - len(order), backward


class Trial:
    """Each of ``FAULTS`` is a method. It ends with the fault undone, but work need not be back."""

    FAULTS = ("kill", "leave", "join", "pause", "slow", "withhold", "cut", "crash", "roll")

    def __init__(self, rig, seed, say=print):
        self._rig, self._brokers, self._say = rig, rig.broker, say
        self._random = random.Random(seed)
        self._clients = itertools.cycle(CLIENTS)
        self._workers, self._all_workers, self._faults = [], [], collections.Counter()
        self._table = rig.folder / "flip.table"
        self._flowing = threading.Event()

    def run(self, seconds=0):
        """Deal rounds of every fault until ``seconds`` have passed, and at least one."""
        self._rig.create(PARTITIONS)
        flip_table().save(self._table)
        with self._feeding():
            for _ in range(4):
                self._start()
            self._resumes()
            until = time.monotonic() + seconds
            while not self._faults or time.monotonic() < until:
                self._round()
        self._resumes()
        while self._workers:
            self._end(self._workers.pop())
        return self._report()

    def kill(self):
        worker = self._take()
        worker.kill()
        worker.wait()
        self._start()

    def leave(self):
        self._end(self._take())
        while len(self._workers) < 3:
            self._start()

    def join(self):
        if len(self._workers) == 5:
            self._end(self._take())
        self._start()

    def pause(self):
        """Often for longer than its session, and sometimes than its transaction."""
        worker = self._random.choice(self._workers)
        worker.send_signal(signal.SIGSTOP)
        if self._random.random() < 0.5 and len(self._workers) < 5:
            self._start()
        time.sleep(self._random.uniform(1, 18))
        worker.send_signal(signal.SIGCONT)

    def slow(self):
        """It stays so, for the faults that follow."""
        for node in self._brokers.nodes:
            node.proxy.delay = self._random.choice([0, 0.02, 0.06, 0.15])

    def withhold(self):
        """The broker acts on one kind of request, and its reply comes very late or never."""
        kinds = [proxy.PRODUCE, proxy.OFFSET_FETCH, proxy.TRANSACTION_OFFSETS]
        kind = self._random.choice([*kinds, proxy.ADD_OFFSETS, proxy.END_TRANSACTION])
        for node in self._brokers.nodes:
            node.proxy.delays = {kind: 60}
        time.sleep(self._random.uniform(2, 14))
        if self._random.random() < 0.5:
            self.cut()
        for node in self._brokers.nodes:
            node.proxy.delays = {}

    def cut(self):
        for node in self._brokers.nodes:
            node.proxy.cut()

    def crash(self):
        self._random.choice(self._brokers.nodes).kill()
        time.sleep(self._random.uniform(0, 12))
        self._brokers.heal()

    def roll(self):
        """Half of the time, the input is quiet meanwhile."""
        if self._random.random() < 0.5:
            self._flowing.clear()
        self._brokers.restart_in_turn()
        self._flowing.set()

    def _round(self):
        for fault in self._random.sample(self.FAULTS, len(self.FAULTS)):
            self._say(f"{time.strftime('%H:%M:%S')} {fault}")
            getattr(self, fault)()
            self._faults[fault] += 1
            # Else the next fault falls into the recovery from this one.
            if self._random.random() < 0.3:
                self._resumes()
            else:
                time.sleep(self._random.uniform(0, 2))
        self._resumes()

    def _start(self):
        link = self._brokers.slow if len(self._all_workers) % 3 != 2 else None
        settings = [f"--set={name}={value}" for name, value in SETTINGS.items()]
        own = ["--client", next(self._clients), "--patience", RECOVERY_SECONDS]
        worker = self._rig.run("--table", self._table, *own, *settings, bootstrap=link)
        self._workers.append(worker)
        self._all_workers.append(worker)

    def _take(self):
        self._check()
        return self._workers.pop(self._random.randrange(len(self._workers)))

    def _end(self, worker):
        worker.terminate()
        # Python may not yet have got as far as to handle the signal.
        allowed = (0,) if worker.log else (0, -signal.SIGTERM)
        assert worker.wait(60) in allowed, worker.log

    def _resumes(self):
        """Every partition gets past the last record that was sent to it."""
        began, goal = time.monotonic(), self._last.copy()

        def past():
            done = self._rig.offsets()
            return all(done[partition] > last for partition, last in goal.items())

        self._until(past, "work to resume in every partition")
        self._say(f"         caught up in {time.monotonic() - began:.0f} s")

    def _until(self, condition, what):
        def check():
            self._check()
            time.sleep(0.5)
            return condition()

        wait_for(check, what, RECOVERY_SECONDS)

    def _check(self):
        for worker in self._workers:
            assert worker.poll() is None, f"a worker exited with {worker.poll()}:\n{worker.log}"

    @contextlib.contextmanager
    def _feeding(self):
        self._last, done = dict.fromkeys(range(PARTITIONS), 0), threading.Event()

        def note(error, message):
            if error is None:
                self._last[message.partition()] = message.offset()

        lasting = {"enable.idempotence": True, "message.timeout.ms": 0, "linger.ms": 20}
        producer = rd.Producer({**self._rig.config, **lasting, "on_delivery": note})

        def feed():
            numbers = itertools.count()
            while not done.wait(0.1):
                for number in itertools.islice(numbers, RATE // 10 * self._flowing.is_set()):
                    value = json.dumps({"id": number, "x": "q", "y": "b"})
                    producer.produce(self._rig.input, value, partition=number % PARTITIONS)
                producer.poll(0)

        self._flowing.set()
        feeders = [threading.Thread(target=feed), threading.Thread(target=self._abort, args=[done])]
        for feeder in feeders:
            feeder.start()
        try:
            yield
        finally:
            done.set()
            for feeder in feeders:
                feeder.join()
        assert producer.flush(RECOVERY_SECONDS) == 0

    def _abort(self, done):
        """Leave gaps in the offsets, with records that must not come through."""
        own = {"transactional.id": f"{self._rig.name}-gaps", "transaction.timeout.ms": 10_000}
        while not done.is_set():
            with contextlib.suppress(rd.KafkaException):
                producer = rd.Producer({**self._rig.config, **own})
                producer.init_transactions(10)
                while not done.wait(2) and self._flowing.wait(0):
                    producer.begin_transaction()
                    for partition in range(0, PARTITIONS, 2):
                        producer.produce(self._rig.input, b'{"id": -1}', partition=partition)
                    producer.flush(5)
                    producer.abort_transaction(10)

    def _report(self):
        rig = self._rig
        # A killed worker's open transaction hides all behind it, until the broker aborts it.
        wait_for(lambda: rig.is_settled(rig.output), "the last transactions to end")
        sent, found = rig.read(rig.input), rig.read()

        def ids(messages, partition):
            return [r["id"] for r in values(m for m in messages if m.partition() == partition)]

        counts = [compare(ids(sent, p), ids(found, p)) for p in range(PARTITIONS)]
        return Report(
            len(sent),
            *map(sum, zip(*counts, strict=True)),
            unrepaired=sum(record.get("x") != "p" for record in values(found)),
            aborted=len(rig.read(isolation="read_uncommitted")) - len(found),
            refused=sum(worker.log.count("would go back") for worker in self._all_workers),
            faults=dict(self._faults),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="streamclean-faults-"))

    def say(text):
        print(text, file=sys.stderr, flush=True)

    say(f"seed {arguments.seed}; the logs go to {folder}")
    with Brokers() as brokers:
        try:
            # A rig prints its workers' logs as it closes.
            with (
                contextlib.redirect_stdout(io.StringIO()),
                Rig(brokers, CLIENTS[0], "t", folder) as rig,
            ):
                report = Trial(rig, arguments.seed, say).run(arguments.minutes * 60)
        finally:
            for node in brokers.nodes:
                (folder / f"broker-{node.node}.log").write_bytes(node.log.read_bytes())
    print(report)
    sys.exit(not report.sound)


if __name__ == "__main__":
    main()
