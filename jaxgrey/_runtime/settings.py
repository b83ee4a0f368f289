"""JAX's settings, which belong to a thread, and whether its unstable parts may be used."""

import contextlib
import os
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

NEWEST_TESTED = (0, 12)

# Whether to use a JAX primitive of our own and XLA's private options. Without them results are the same, and slower.
UNSTABLE = jax.__version_info__[:2] <= NEWEST_TESTED and os.environ.get("JAXGREY_STABLE_ONLY", "0") in ("", "0")


class Settings(NamedTuple):
    """What a trace depends on. Each field `name` is the option `jax_name`, which `jax.name(value)` sets."""

    enable_x64: bool
    numpy_dtype_promotion: str
    numpy_rank_promotion: str
    default_matmul_precision: str | None
    default_prng_impl: str
    threefry_partitionable: bool

    @staticmethod
    def current() -> "Settings":
        """Those of this thread."""
        return Settings(*[getattr(jax.config, option) for option in _OPTIONS])

    @staticmethod
    def computing_in(dtype: np.dtype) -> "Settings":
        """Those of this thread, but for the precision. They must not be entered inside a caller's `jit`."""
        return Settings.current()._replace(enable_x64=bool(dtype == np.float64))


_OPTIONS = tuple(f"jax_{name}" for name in Settings._fields)


@contextlib.contextmanager
def using(**settings: object) -> Iterator[None]:
    """Enter those of the settings that differ from this thread's."""
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            if getattr(jax.config, f"jax_{name}") != value:
                stack.enter_context(getattr(jax, name)(value))
        yield


@contextlib.contextmanager
def on_device(settings: Settings, device: jax.Device) -> Iterator[None]:
    """Compute on one device, whatever mesh the caller has set.

    The debugging options are off: padding is written as NaN, and only a compiled loop takes a run-time count.
    """
    meshless = contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    plain = {"debug_nans": False, "debug_infs": False, "disable_jit": False}
    with meshless, using(**settings._asdict(), **plain, default_device=device):
        yield


def without_mesh() -> contextlib.AbstractContextManager:
    """Trace as if for one device. A function of one series knows nothing of how the batch is sharded."""
    if jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))
