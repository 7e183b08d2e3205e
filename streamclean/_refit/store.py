"""The state folder. Its other files never change, so replacing ``state`` is the one commit."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from streamclean._histogram import Histogram
from streamclean._refit.state import State
from streamclean._storage import read_file, write_atomically
from streamclean._table import Table, load

# Exact lengths, so that a user's 20250131.histogram in the same folder is never taken for ours.
_OURS = re.compile(r"[0-9a-f]{16}\.table|[0-9a-f]{64}\.histogram")
_SCRATCH = re.compile(r"\.(.+)\.[0-9a-f]{12}\.tmp")


class Store:
    """The state ``folder`` of the job that publishes to ``output``."""

    def __init__(self, folder: Path, output: Path) -> None:
        self.folder = folder
        self.output = output
        self._state = folder / "state"

    @contextlib.contextmanager
    def locked(self, wait: float) -> Iterator[bool]:
        """Yield whether the folder is ours. The system frees the lock of a run that dies."""
        self.folder.mkdir(exist_ok=True)
        with contextlib.ExitStack() as stack:
            lock = filelock.FileLock(self.folder / "lock", timeout=wait)
            with contextlib.suppress(filelock.Timeout):
                stack.enter_context(lock)
            yield lock.is_locked

    def read(self) -> State:
        if not self._state.exists():
            return State()
        return State.from_bytes(read_file(self._state), str(self._state))

    def histogram(self, digest: str) -> Histogram:
        return Histogram.load(self.folder / f"{digest}.histogram")

    def table(self, identity: str) -> Table:
        return load(self.folder / f"{identity}.table")

    def commit(self, state: State, histograms: dict[str, Histogram], tables: list[Table]) -> None:
        """Move to ``state``, given the histograms and tables that are new in it."""
        # 1. Write the files that the new state refers to. The old state does not see them.
        needed = _files(state)
        for digest, histogram in histograms.items():
            if (name := f"{digest}.histogram") in needed:
                histogram.save(self.folder / name)
        for table in tables:
            table.save(self.folder / f"{table.id}.table")
        # 2. Replace the state, but never with one whose table cannot be published.
        serving = None if state.serving is None else self.table(state.serving.table)
        if state != self.read():
            write_atomically(self._state, state.to_bytes())
        # 3. Publish. Every run comes through here, and so finishes one that was killed after 2.
        if serving is not None:
            self._publish(self.folder / f"{serving.id}.table")
        # 4. Remove what no state refers to any more, and what killed runs left.
        for path in self.folder.iterdir():
            unused = _OURS.fullmatch(path.name) and path.name not in needed
            if unused or _is_scratch(path, lambda name: name == "state" or _OURS.fullmatch(name)):
                path.unlink()
        for path in self.output.resolve().parent.iterdir():
            if _is_scratch(path, self.output.resolve().name[:100].__eq__):
                path.unlink()

    def _publish(self, table: Path) -> None:
        data = read_file(table)
        if not self.output.is_file() or read_file(self.output) != data:
            write_atomically(self.output, data)


def _files(state: State) -> set[str]:
    windows = [state.window, *(generation.window for generation in state.generations)]
    histograms = {f"{batch.digest}.histogram" for window in windows for batch in window}
    return histograms | {f"{generation.table}.table" for generation in state.generations}


def _is_scratch(path: Path, of: Callable[[str], object]) -> bool:
    match = _SCRATCH.fullmatch(path.name)
    return bool(match and of(match[1]))
