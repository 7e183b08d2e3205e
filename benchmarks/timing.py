"""Clocks and memory gauges."""

import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_seconds(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Taking turns, and the best round of each, keeps other work out of the ratios."""
    times = [{name: timed(work)[0] for name, work in contenders.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in contenders}


def allocated_megabytes(work: Callable[[], object]) -> float:
    """The peak of what Python and NumPy allocate during the work."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_new_process(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The result of the work, and the peak resident megabytes of a process that did only that."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    result = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would report the parent's peak if that is higher.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
