"""Messages and progress bars, on standard error."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

PATIENCE_SECONDS = 0.5
"""Work that ends sooner shows no bar."""

_showing = False


def inert(text: str) -> str:
    r"""``text`` with whatever a terminal would obey spelled out.

    >>> print(inert("red\x1b[31m"))
    red\x1b[31m
    """
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def tell(message: str) -> None:
    """Write a message to standard error."""
    print(inert(message), file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(
    what: str, total: int | None, *, wanted: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the work done so far. Only a terminal gets a bar."""
    global _showing
    if _showing or not wanted or not sys.stderr.isatty():
        yield lambda done: None
        return
    started = time.monotonic()
    bar: Any = None

    def report(done: int) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - started >= PATIENCE_SECONDS:
            bar = _start_bar(what, total)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    _showing = True
    try:
        yield report
    finally:
        _showing = False
        if bar is not None:
            bar.stop()


@contextlib.contextmanager
def working(what: str) -> Iterator[None]:
    """Show a running bar during work that cannot tell how far it is."""
    with progress(what, None) as report:
        timer = threading.Timer(PATIENCE_SECONDS, report, [0])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _start_bar(what: str, total: int | None) -> Any:
    from rich import progress as rich
    from rich.console import Console

    bar = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn() if total else rich.TimeElapsedColumn(),
        console=Console(stderr=True, highlight=False),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(inert(what), total=total)
    bar.start()
    return bar
