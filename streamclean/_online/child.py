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

_PROGRAM = """
import pickle, sys
answer, sys.stdout = sys.stdout.buffer, sys.stderr
pickle.dump(pickle.load(sys.stdin.buffer)(), answer)
"""


class Child:
    """Runs one task. If its parent dies, it ends when the task does."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self.stopped = False

    def run(self, task: Callable[[], Any]) -> Any | None:
        """What the task returns, or ``None`` if no process could work it out."""
        # In a frozen or embedded Python, the executable is the application itself.
        name = os.path.basename(sys.executable or "").lower()
        if getattr(sys, "frozen", False) or not name.startswith("python"):
            return None
        try:
            question = pickle.dumps(task)
            with subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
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
