"""The cores and threads that blocks run on, and the progress bar."""

import contextlib
import functools
import math
import operator
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")

COMPILING = "compiling {desc}"
IN_FLIGHT = 2  # blocks for each core or accelerator, so that one loads while the other computes
MOST_THREADS = 32
PARALLEL_COPY_BYTES = 2**23
PROGRESS_DELAY = 2.0  # seconds


_first_process = functools.cache(os.getpid)


def check_process() -> None:
    """Refuse to compute in a child of a process that has computed. It would wait for ever for its parent's threads."""
    if os.getpid() != _first_process():
        raise RuntimeError(
            'JAX cannot run in a process forked after it started. Use multiprocessing.get_context("spawn"), or pass '
            "all the series as one batch, which uses every core"
        )


def cpu_quota(root: Path = Path("/")) -> float:
    """How many cores' worth of time the control groups of this process allow it."""
    mount, quotas = root / "sys/fs/cgroup", [math.inf]
    groups = [line.split(":", 2) for line in _words(root / "proc/self/cgroup") if line.count(":") > 1]
    for _, controllers, path in groups:
        top = mount / controllers  # the second version of control groups names no controller
        for folder in [top / part.relative_to("/") for part in (Path(path), *Path(path).parents) if part.root]:
            first_version = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
            limit = _words(folder / "cpu.max") or first_version
            if len(limit) == 2 and all(word.isdigit() and int(word) for word in limit):
                quotas.append(int(limit[0]) / int(limit[1]))
    return min(quotas)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8").split()
    except (OSError, UnicodeError):
        return []


@functools.cache
def cores() -> int:
    """The cores that this process can keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota()))


def threads_for(devices: Sequence[jax.Device]) -> int:
    """The number of threads that feed these devices."""
    return min(IN_FLIGHT * (cores() if devices[0].platform == "cpu" else len(devices)), MOST_THREADS)


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Threads are kept, since starting one takes longer than a block does."""
    return ThreadPoolExecutor(threads, "jaxgrey")


def in_order(steps: Sequence[Callable[[], Result]], threads: int, label: str = "") -> Iterator[Result]:
    """Run steps in threads, and yield their results in order, with a progress bar if there is a label for one.

    On an error, those that have not started never do.
    """
    # The pool takes no work once the main thread has returned.
    pooled = threads > 1 and len(steps) > 1 and threading.main_thread().is_alive()
    results = _pool(threads).map(operator.call, steps) if pooled else map(operator.call, steps)
    start = time.perf_counter()
    for done, result in enumerate(results, 1):
        yield result
        if label and time.perf_counter() - start > PROGRESS_DELAY:  # making a bar takes longer than a small call
            yield from progress_bar(label, len(steps), results, initial=done, delay=0)


@contextlib.contextmanager
def compiling(label: str) -> Iterator[None]:
    """Name what is being compiled, if that takes long. A timer's thread shows it, since the caller's is busy."""
    bars: list[Any] = []
    timer = threading.Timer(PROGRESS_DELAY, lambda: bars.append(progress_bar(label, 0, delay=0, bar_format=COMPILING)))
    with contextlib.suppress(RuntimeError):  # no thread can start while the interpreter shuts down
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        for bar in bars:
            bar.close()


def copied(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A copy in this dtype. A large one is made on all cores."""
    if array.nbytes < PARALLEL_COPY_BYTES:
        return array.astype(dtype)
    copy = np.empty(array.shape, dtype)
    parts = zip(np.array_split(copy, cores()), np.array_split(array, cores()), strict=True)
    list(in_order([functools.partial(np.copyto, *pair, "unsafe") for pair in parts], cores(), "a copy"))
    return copy


def progress_bar(label: str, total: int | None, items: Iterable[Any] | None = None, **options: Any) -> Any:
    """A bar that appears after a delay, and only in a terminal or a notebook."""
    from tqdm.auto import tqdm

    return tqdm(items, desc=label, total=total, disable=None, leave=False, **{"delay": PROGRESS_DELAY} | options)
