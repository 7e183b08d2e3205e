"""The worker's public face: its arguments, checked before anything connects."""

from __future__ import annotations

import contextlib
import functools
import os
import secrets
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from streamclean import Spec, SpecError, Table, load
from streamclean._inner import LiveCleaner, quote
from streamclean_kafka._batch import log
from streamclean_kafka._clients import Cluster
from streamclean_kafka._codecs import Codec
from streamclean_kafka._fleet import Fleet, Member
from streamclean_kafka._loop import Loop
from streamclean_kafka._metrics import parse_address, serving
from streamclean_kafka._options import ClientOptions
from streamclean_kafka._stats import WorkerStats
from streamclean_kafka._topics import Topics


class Worker:
    """Reads a topic, repairs each record, and writes it to another topic.

    The arguments are the options of ``streamclean kafka run``, and docs/kafka.md describes
    them. ``table`` alone is served as it is; given as a path, it is read again whenever the file
    is replaced. With ``spec``, the worker refits from its own window. With ``fleet``, it shares
    its windows and serves the fleet's table. ``options`` are the client's, under kafka-python's
    names.

    >>> from streamclean import Spec
    >>> worker = Worker(
    ...     bootstrap="127.0.0.1:9092", input="raw", output="repaired", group="cleaners",
    ...     dead_letter="dead", spec=Spec(x=["marital-status"], y=["sex"], given=["occupation"]),
    ... )
    >>> worker.stats.records
    0
    >>> worker.run()  # doctest: +SKIP
    """

    def __init__(
        self,
        *,
        bootstrap: str,
        input: str,
        output: str,
        group: str,
        dead_letter: str | None = None,
        table: Table | str | os.PathLike[str] | None = None,
        spec: Spec | None = None,
        window: int | timedelta | str = 50_000,
        refit_every: int | timedelta | str = 5_000,
        force: bool = False,
        fleet: str | None = None,
        seed: int = 0,
        delivery: str = "exactly-once",
        format: str = "json",
        registry: str | None = None,
        envelope: str | None = None,
        key: str | None = None,
        timestamps: str = "keep",
        client: str = "kafka-python",
        options: Mapping[str, Any] | None = None,
        metrics: int | str | None = None,
        patience: float = 120.0,
    ) -> None:
        if not isinstance(group, str) or not group.strip():
            raise SpecError(f"group must be the name of a consumer group, not {quote(group)}")
        if not isinstance(patience, int | float) or not patience >= 0:
            raise SpecError(f"patience must be seconds, 0 or more, not {quote(patience)}")
        topics = Topics(input, output, dead_letter, timestamps)
        cluster = Cluster(bootstrap, group, client, ClientOptions(options))
        self._metrics = None if metrics is None else parse_address(metrics)

        path = table if isinstance(table, str | os.PathLike) else None
        first = load(table) if isinstance(table, str | os.PathLike) else table
        refits = spec is not None and fleet is None
        if spec is None:
            if not isinstance(first, Table):
                raise SpecError("give a table to serve, a spec to fit tables with, or both")
            spec = first.spec
        if force and not refits:
            raise SpecError(
                "force is for a worker that refits by itself; in a fleet, give it to kafka refit"
            )
        cleaner = LiveCleaner(
            spec,
            first,
            window=window if refits else None,
            refit_every=refit_every,
            force=force,
            seed=seed,
            background=True,
            watch=None if refits or fleet else path,
            log=log.warning,
        )
        codec = Codec(
            spec,
            input,
            cluster.options,
            format=format,
            registry=registry,
            envelope=envelope,
            key=key,
        )
        codec.suit(first)
        if envelope == "debezium" and key is None:
            log.warning(
                "with no key, each event draws anew, so a row's repair changes from one update "
                "to the next; name the column that identifies a row"
            )
        new_member = None
        if fleet is not None:
            new_member = functools.partial(
                Member, Fleet(cluster, fleet), topics, spec, window, codec
            )
        name = _transactional_id(delivery, cluster)
        self._loop = Loop(cluster, topics, name, cleaner, codec, new_member, patience)
        self._ran = False

    @property
    def stats(self) -> WorkerStats:
        """The counters. Any thread may read them."""
        return self._loop.stats()

    def run(self) -> None:
        """Work until :meth:`stop` is called. A worker runs once.

        Raises ``BrokerError`` if Kafka cannot be used at the start or for ``patience`` seconds
        on end, and ``DataError`` at a bad message that no dead-letter topic takes.
        """
        if self._ran:
            raise SpecError("this worker has run already; make a new one")
        self._ran = True
        address = self._metrics
        with serving(address, self._loop.stats) if address else contextlib.nullcontext():
            self._loop.run()

    def stop(self) -> None:
        """Let :meth:`run` finish its batch and return. Safe in any thread or signal handler."""
        self._loop.stopping = True


def _transactional_id(delivery: str, cluster: Cluster) -> str | None:
    chosen = cluster.options.get("transactional_id")
    if delivery == "exactly-once":
        # The group's generation fences stale workers, so the id need not outlive the process.
        return str(chosen or f"streamclean-{cluster.group}-{secrets.token_hex(8)}")
    if delivery != "at-least-once":
        raise SpecError(f"delivery must be exactly-once or at-least-once, not {quote(delivery)}")
    if chosen:
        raise SpecError("the option transactional_id needs the delivery exactly-once")
    return None
