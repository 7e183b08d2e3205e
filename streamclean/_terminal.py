"""Messages and progress bars, on standard error."""

from __future__ import annotations

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

PATIENCE_SECONDS = 1.0
"""Work that ends sooner shows no bar."""


@dataclasses.dataclass(eq=False)
class _Task:
    what: str
    total: int | None
    done: int = 0
    started: float = dataclasses.field(default_factory=time.monotonic)


_tasks: list[_Task] = []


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
    """Yield a function that takes the work done so far. Only a terminal gets a bar.

    Where one piece of work is inside another, the one bar shows the innermost.
    """
    task = _Task(what, total)
    with contextlib.ExitStack() as stack:
        if wanted and sys.stderr.isatty():
            _tasks.append(task)
            stack.callback(_tasks.remove, task)
            if len(_tasks) == 1:
                finished = threading.Event()
                painter = threading.Thread(target=_paint, args=[finished], daemon=True)
                painter.start()
                stack.callback(painter.join)
                stack.callback(finished.set)
        yield lambda done: setattr(task, "done", done)


def working(what: str) -> contextlib.AbstractContextManager[Any]:
    """Show a running bar during work that cannot tell how far it is."""
    return progress(what, None)


def _paint(finished: threading.Event) -> None:
    if finished.wait(PATIENCE_SECONDS):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    console = Console(file=sys.stderr)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        while not finished.is_set():
            task = _tasks[-1]
            share = f"{task.done / task.total:4.0%}, " if task.total else ""
            line = Table.grid(padding=(0, 1))
            line.add_row(
                Text(inert(task.what)),
                ProgressBar(task.total or None, task.done, width=30),
                Text(f"{share}{time.monotonic() - task.started:.0f} s"),
            )
            live.update(line, refresh=True)
            finished.wait(0.1)
