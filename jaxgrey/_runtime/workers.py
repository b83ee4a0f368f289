"""Where and how blocks run: their size, the devices, the threads and the progress bar."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

CPU_BLOCK_VALUES = 2**19  # large enough to hide the cost of a call
ACCELERATOR_BLOCK_VALUES = 2**24  # enough to fill a device; chosen by size, not by measurement
SMALL_BLOCK, MEDIUM_BLOCK = 16, 512  # series
MOST_THREADS = 32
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
    # On a CPU, a costly task takes medium blocks, so that every core gets some.
    medium = share <= 8 * MEDIUM_BLOCK or (costly and devices[0].platform == "cpu")
    return min(MEDIUM_BLOCK, full) if medium else full


@contextlib.contextmanager
def placed(dtype: np.dtype, devices: Sequence[Any]) -> Iterator[None]:
    """Compute in this dtype, on these devices. JAX's settings are per thread, so each worker enters this."""
    with jax.enable_x64(dtype == np.float64), jax.default_device(devices[0]):
        yield


def in_order(work: Callable[[Item], Result], items: Sequence[Item], label: str | None = None) -> Iterator[Result]:
    """`map` on all cores, with a bounded number of results waiting. With a label, long runs show a progress bar."""
    if len(items) < 2:
        return map(work, items)
    return _threaded(work, items) if label is None else iter(progress_bar(label, len(items), _threaded(work, items)))


def _threaded(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(2 * cores, MOST_THREADS)  # one prepares a block while another's is computed
    waiting: collections.deque[Future[Result]] = collections.deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 8 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def progress_bar(label: str, total: int, items: Iterable[Any] | None = None) -> Any:
    """A bar that appears after a delay, and only in a terminal or a notebook."""
    from tqdm.auto import tqdm

    return tqdm(items, desc=label, total=total, delay=PROGRESS_DELAY, disable=None, leave=False)
