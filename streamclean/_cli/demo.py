"""The command ``streamclean demo``."""

from __future__ import annotations

import signal


def demo() -> None:
    """Fit a table to census data, and repair a live Kafka stream with it, all on this machine."""
    from streamclean._demo.tour import tour

    # SIGTERM must unwind as Ctrl-C does, or the broker would outlive us.
    names = [name for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {name: signal.signal(getattr(signal, name), _leave) for name in names}
    try:
        tour()
    finally:
        for name, previous in before.items():
            signal.signal(getattr(signal, name), previous)


def _leave(number: int, _: object) -> None:
    raise SystemExit(128 + number)
