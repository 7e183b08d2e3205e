"""Messages and progress bars, on standard error."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence

PATIENCE_SECONDS = 1.0
"""Work that ends sooner shows no bar."""

LOG_SECONDS = 5.0


@dataclasses.dataclass(eq=False)
class _Task:
    what: str
    total: int | None
    done: int = 0
    started: float = dataclasses.field(default_factory=time.monotonic)

    def times(self) -> str:
        """The time so far and, once some of the work is done, an estimate of the rest."""
        spent = time.monotonic() - self.started
        if not self.total:
            return f"{spent:.0f} s"
        left = f", about {spent * (self.total / self.done - 1):.0f} s left" if self.done else ""
        return f"{self.done / self.total:.0%}, {spent:.0f} s{left}"


_tasks: list[_Task] = []
_attended: contextvars.ContextVar[bool | None] = contextvars.ContextVar("attended", default=None)
"""Whether someone waits for the work: ``None`` if nobody does, ``True`` if they read a log."""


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
    with _shown(task, wanted):
        yield lambda done: setattr(task, "done", done)


@contextlib.contextmanager
def _shown(task: _Task, wanted: bool) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if wanted and _has_terminal() and threading.current_thread() is threading.main_thread():
            _tasks.append(task)
            stack.callback(_tasks.remove, task)
            if len(_tasks) == 1:
                finished = threading.Event()
                painter = threading.Thread(target=_paint, args=[finished], daemon=True)
                painter.start()
                stack.callback(painter.join)
                stack.callback(finished.set)
        yield


@contextlib.contextmanager
def working(what: str, *, log: bool = False) -> Iterator[None]:
    """Show a running bar during work that someone waits for, and any ``stages`` inside it.

    With ``log``, long stages are written as lines where there is no terminal.
    """
    token = _attended.set(log or bool(_attended.get()))
    try:
        with progress(what, None):
            yield
    finally:
        _attended.reset(token)


def stages(names: Sequence[str], sizes: Sequence[int] | None = None) -> Iterator[int]:
    """Count through some stages of the ``working`` block around. Outside one, nothing shows."""
    sizes = [1] * len(names) if sizes is None else sizes
    task, attended = _Task("", sum(sizes)), _attended.get()
    due = task.started + LOG_SECONDS
    with _shown(task, wanted=attended is not None):
        for number, (name, size) in enumerate(zip(names, sizes, strict=True)):
            task.what = f"fitting {name}"
            if attended and not _has_terminal() and time.monotonic() >= due:
                tell(f"{task.what}: {task.times()}")
                due = time.monotonic() + LOG_SECONDS
            yield number
            task.done += size


def _has_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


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
            line = Table.grid(padding=(0, 1))
            line.add_row(
                Text(inert(task.what)),
                ProgressBar(task.total or None, task.done, width=30),
                Text(task.times()),
            )
            live.update(line, refresh=True)
            finished.wait(0.1)
