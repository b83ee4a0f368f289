"""Where and how blocks run: their size, the devices, the threads and the progress bar."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

CPU_BLOCK_VALUES = 2**18  # a block stays in cache, and is large enough to hide the cost of a call
ACCELERATOR_BLOCK_VALUES = 2**24  # enough to fill a device; chosen by size, not by measurement
SMALL_BLOCK, MEDIUM_BLOCK = 16, 512  # series
PROGRESS_DELAY = 2.0  # seconds


def local_devices() -> tuple[Any, ...]:
    """The devices to spread over: the caller's default device if one is set, otherwise all local ones."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    if default is None or isinstance(default, str):
        return tuple(jax.local_devices(backend=default))
    return (default,)


def full_block(values: int, platform: str) -> int:
    """How many series of this many values one device takes at a time."""
    budget = CPU_BLOCK_VALUES if platform == "cpu" else ACCELERATOR_BLOCK_VALUES
    return 1 << max((budget // values).bit_length() - 1, 0)


def block_size(series: int, values: int, devices: Sequence[Any], costly: bool) -> int:
    """The series a block for each device. There are few sizes, so that there are few compilations."""
    full, share = full_block(values, devices[0].platform), series / len(devices)
    if share <= 4 * SMALL_BLOCK:
        return min(SMALL_BLOCK, full)
    # On a CPU, costly tasks and modest batches take medium blocks, so that every core gets some.
    medium = devices[0].platform == "cpu" and (costly or share < 2 * full)
    return min(MEDIUM_BLOCK, full) if medium or share <= 4 * MEDIUM_BLOCK else full


@contextlib.contextmanager
def placed(dtype: np.dtype, devices: Sequence[Any]) -> Iterator[None]:
    """Compute in this dtype, on these devices. JAX's settings are per thread, so each worker enters this."""
    with jax.enable_x64(dtype == np.float64), jax.default_device(devices[0]):
        yield


def in_order(work: Callable[[Item], Result], items: Sequence[Item], label: str | None = None) -> Iterator[Result]:
    """`map` on all cores, with a bounded number of results waiting. With a label, long runs show a progress bar."""
    with _progress(label, len(items)) as advance:
        for result in _threaded(work, items):
            advance()
            yield result


def _threaded(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    yield from map(work, items[:1])  # alone, so that it compiles once
    if len(items) < 2:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    waiting: collections.deque[Future[Result]] = collections.deque()
    pool = ThreadPoolExecutor(cores)
    try:
        for item in items[1:]:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 4 * cores:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def progress_bar(label: str, total: int) -> Any:
    """A bar that appears after a delay, and only in a terminal or a notebook."""
    from tqdm.auto import tqdm

    return tqdm(desc=label, total=total, delay=PROGRESS_DELAY, disable=None, leave=False)


@contextlib.contextmanager
def _progress(label: str | None, total: int) -> Iterator[Callable[[], Any]]:
    if label is None or total < 2:
        yield lambda: None
    else:
        with progress_bar(label, total) as bar:
            yield bar.update
