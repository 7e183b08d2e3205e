"""A long fit in a process of its own.

A thread would not do on a busy stream. It gives up the interpreter's lock at every step of NumPy,
and then waits milliseconds to get it back, so a fit of seconds could take minutes.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

# An interrupt from a terminal or a notebook reaches every process of the group, and is not for it.
_PROGRAM = """
import os, pickle, signal, sys, threading, time
signal.signal(signal.SIGINT, signal.SIG_IGN)

def end_with(parent):
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)

if os.name == "posix":
    threading.Thread(target=end_with, args=[int(sys.argv[1])], daemon=True).start()
answer, sys.stdout = sys.stdout.buffer, sys.stderr
pickle.dump(pickle.load(sys.stdin.buffer)(), answer)
"""


class Child:
    """Runs one task. It ends with its parent or, on Windows, when the task does."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.stopped = False

    @property
    def signal(self) -> int:
        """The signal that ended it, or 0."""
        return max(-(self._process.returncode or 0), 0) if self._process else 0

    def run(self, task: Callable[[], Any]) -> Any | None:
        """What the task returns, or ``None`` if no process could work it out."""
        # In a frozen or embedded Python, the executable is the application itself.
        name = os.path.basename(sys.executable or "").lower()
        if getattr(sys, "frozen", False) or not name.startswith("python"):
            return None
        try:
            question = pickle.dumps(task)
            with subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid())],
                bufsize=0,  # A buffer has a lock, which a fork would inherit held.
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            ) as self._process:
                if self.stopped:
                    self._process.kill()
                answer = self._process.communicate(question)[0]
            return pickle.loads(answer)
        except Exception:  # Such as a cost function that cannot be pickled, or no answer at all.
            return None

    def stop(self) -> None:
        """Safe in another thread."""
        self.stopped = True
        if self._process is not None:
            self._process.kill()
