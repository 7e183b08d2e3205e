"""Prometheus metrics and a health check over HTTP."""

from __future__ import annotations

import contextlib
import http.server
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric

from streamclean import SpecError
from streamclean._inner import quote
from streamclean_kafka._stats import WorkerStats

Address = tuple[str, int]

_COUNTERS = {
    "records": "Messages committed.",
    "edited": "Messages committed with a change.",
    "dead_letters": "Messages committed to the dead-letter topic.",
    "unseen": "Records that met no table, or no row of it.",
    "missing": "Records with no value that may change.",
    "skipped": "Offsets of the input that were deleted before they were read.",
    "reconnects": "Faults after which the worker connected anew.",
    "swaps": "New tables put in service.",
    "failed_swaps": "Refits that failed, and tables that were refused.",
}
_GAUGES = {
    "partitions": ("", "Partitions of the input held."),
    "lag": ("", "Offsets yet to be read in those partitions."),
    "healthy": ("", "1 while the worker polls with no fault outstanding."),
    "table_age": ("seconds", "Time since the table went into service."),
    "violation_in": ("nats", "CMI above the noise floor of recent records."),
    "violation_out": ("nats", "CMI above the noise floor of the same records, repaired."),
}


def parse_address(address: int | str) -> Address:
    """Read ``PORT``, which is on loopback, or ``HOST:PORT``.

    >>> parse_address(9464), parse_address("[::1]:9464")
    (('127.0.0.1', 9464), ('::1', 9464))
    """
    match = re.fullmatch(r"(?:\[?([^\[\]]+?)\]?:)?([0-9]{1,5})", str(address))
    if not match or not 0 < int(match[2]) < 2**16:
        raise SpecError(f"metrics must be PORT or HOST:PORT, not {quote(address)}")
    return match[1] or "127.0.0.1", int(match[2])


class _Collector:
    def __init__(self, stats: WorkerStats) -> None:
        self._stats = stats

    def collect(self) -> Iterator[Metric]:
        stats = self._stats
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"streamclean_{name}", text, getattr(stats, name))
        for name, (unit, text) in _GAUGES.items():
            if (value := getattr(stats, name)) is not None:
                yield GaugeMetricFamily(f"streamclean_{name}", text, float(value), unit=unit)
        text = "1 while records may be passing unrepaired, or a refit is held back. See the log."
        yield GaugeMetricFamily("streamclean_problem", text, stats.problem is not None)
        table = {"id": stats.table_id or "none"}
        yield InfoMetricFamily("streamclean_table", "The table in service.", table)


@contextlib.contextmanager
def serving(address: Address, stats: Callable[[], WorkerStats]) -> Iterator[None]:
    """Answer ``/metrics`` and ``/health`` until the block ends."""

    class Handler(http.server.BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                status, body = 200, generate_latest(_Collector(stats()))
            elif path == "/health":
                status, body = (200, b"ok\n") if stats().healthy else (503, b"unhealthy\n")
            else:
                status, body = 404, b"try /metrics or /health\n"
            with contextlib.suppress(ConnectionError):
                self.send_response(status)
                self.send_header("Content-Type", CONTENT_TYPE_PLAIN_0_0_4)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            pass

    class Server(socketserver.ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        allow_reuse_address = daemon_threads = True

    try:
        server = Server(address, Handler)
    except OSError as error:
        raise SpecError(
            f"cannot serve metrics on {address[0]}:{address[1]} ({error.strerror}); "
            "choose another address"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
