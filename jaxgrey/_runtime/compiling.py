"""Chooses between a quick and a full compilation on a CPU, and shows a message during a long one.

Without LLVM's optimiser a program compiles in about a third of the time, and runs about five times as slowly. So small
work starts on such a quick kernel, and moves to a full one when the time spent there would have paid for it.
"""

import contextlib
import functools
import gc
import math
import os
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax

from jaxgrey._runtime import workers
from jaxgrey._runtime.settings import NEWEST_TESTED, UNSTABLE

QUICK_SERIES = 2048  # a batch of this many is compiled in full at once
QUICK_OPERATIONS = 2**30  # so is work of this many operations, which takes about as long as a full compilation
FULL_OVER_QUICK = 2.5  # about how many times longer the full compilation takes

SAME_WAIT = 0.25  # seconds. Compilations that follow each other this closely are one wait to the caller

_QUICK = {"xla_backend_optimization_level": 0}
_UNSTABLE_QUICK = {"xla_cpu_use_fusion_emitters": False}
_UNSTABLE_FULL = {"xla_cpu_prefer_vector_width": 512}


def compiler_options(quick: bool) -> dict[str, Any] | None:
    """The options for a CPU program that is not inside a caller's."""
    private = (_UNSTABLE_QUICK if quick else _UNSTABLE_FULL) if UNSTABLE else {}
    stable = _QUICK if quick else {}
    return next((options for options in (stable | private, stable) if options and _accepted(*options.items())), None)


@functools.cache
def _accepted(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def full_only() -> bool:
    """Whether the user wants every call on its own, fully compiled kernel, whatever calls came before."""
    return os.environ.get("JAXGREY_FULL_ONLY", "0") not in ("", "0")


class Tier:
    """Decides whether one program's next work goes to its quick kernel, from what that kernel has cost so far."""

    def __init__(self) -> None:
        self.compiling, self.running = 0.0, 0.0  # seconds
        self._allowed = not full_only()

    def is_quick(self, size: int, operations: int) -> bool:
        """Whether a batch of `size` series, each of which takes `operations`, should use the quick kernel."""
        small = size < QUICK_SERIES and size * operations < QUICK_OPERATIONS
        return self._allowed and small and self.running <= FULL_OVER_QUICK * self.compiling


class _Wait:
    """Shows a line that names what is being compiled. A timer thread prints it, since compiling blocks the caller.

    The garbage collector is paused meanwhile. Tracing makes many objects that last, and each time that enough of them
    have been made, the collector would search the whole process.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._names: list[str] = []
        self._began = self._ended = -math.inf
        self._timer: threading.Timer | None = None
        self._bar: Any = None
        self._collecting = False

    @contextlib.contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        try:  # from the start, or an interrupt while the timer is starting would leave the collector paused
            self._enter(name)
            yield
        finally:
            self._leave(name)

    def _enter(self, name: str) -> None:
        with self._lock:
            self._names.append(name)
            if len(self._names) > 1:
                return
            self._collecting, now = gc.isenabled(), time.perf_counter()
            gc.disable()
            self._began = self._began if now - self._ended < SAME_WAIT else now
            self._timer = threading.Timer(max(self._began + workers.PROGRESS_DELAY - now, 0), self._show)
            self._timer.daemon = True
            with contextlib.suppress(RuntimeError):  # no thread can start while the interpreter shuts down
                self._timer.start()

    def _show(self) -> None:
        with self._lock:
            if self._names and self._bar is None:
                self._bar = workers.progress_bar(self._text(), None, delay=0, bar_format="{desc}")

    def _text(self) -> str:
        return f"compiling {', '.join(dict.fromkeys(self._names))}"

    def _leave(self, name: str) -> None:
        with self._lock:
            with contextlib.suppress(ValueError):  # an interrupt came before it had entered
                self._names.remove(name)
            if self._names:
                if self._bar is not None:
                    self._bar.set_description_str(self._text())
                return
            if self._collecting:
                gc.enable()
            self._collecting = False
            timer, bar, self._bar, self._ended = self._timer, self._bar, None, time.perf_counter()
        if timer is not None:
            timer.cancel()
        if bar is not None:
            bar.close()


waiting_for = _Wait()  # `with waiting_for(name)` goes around a compilation


@functools.cache
def note_slower_path() -> None:
    """Say, once, that this JAX is too new for the fastest path."""
    if jax.__version_info__[:2] > NEWEST_TESTED:
        warnings.warn(
            f"jaxgrey has been tested up to JAX {'.'.join(map(str, NEWEST_TESTED))}, and this is {jax.__version__}. "
            "Results are the same, but large batches take a path that is 2 to 10 times as slow. A later jaxgrey, or "
            f"jax<{NEWEST_TESTED[0]}.{NEWEST_TESTED[1] + 1}, has the fast one",
            stacklevel=2,
        )
