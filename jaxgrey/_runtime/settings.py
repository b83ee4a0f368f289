"""JAX's settings, which belong to a thread, and whether this version of JAX has been tested."""

import contextlib
import operator
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.extend import core

NEWEST_TESTED = (0, 12)

# The runtime reads traced programs and has a primitive of its own. A later JAX may change those, so it gets `jax.vmap`.
TESTED = jax.__version_info__[:2] <= NEWEST_TESTED


class Settings(NamedTuple):
    """The JAX options that affect tracing. A field `name` holds `jax_name`, which `jax.name(value)` sets."""

    enable_x64: bool
    numpy_dtype_promotion: str
    numpy_rank_promotion: str
    default_matmul_precision: str | None
    default_prng_impl: str
    threefry_partitionable: bool

    @staticmethod
    def current(dtype: object = None) -> "Settings":
        """This thread's settings. With a dtype, 64-bit mode is set for it: do not enter those in a caller's `jit`."""
        x64, *others = _read(jax.config)
        return Settings(x64 if dtype is None else dtype == _DOUBLE, *others)


_DOUBLE = np.dtype(np.float64)
_read = operator.attrgetter(*(f"jax_{name}" for name in Settings._fields))
_debugging = operator.attrgetter("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_probe = jax.jit(lambda: True)


def needs_vmap() -> bool:
    """Whether work must be mapped by `jax.vmap`, because this JAX is untested or the caller is debugging."""
    return not TESTED or any(_debugging(jax.config))


def inside_jit() -> bool:
    """Whether the caller is being compiled, in which case even constants are traced."""
    eager = TESTED and type(core.find_top_trace(())).__name__ == "EvalTrace"  # quicker to tell than the probe
    return not eager and isinstance(_probe(), jax.core.Tracer)


@contextlib.contextmanager
def using(**settings: object) -> Iterator[None]:
    """Set some JAX options for this thread."""
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            stack.enter_context(getattr(jax, name)(value))
        yield


@contextlib.contextmanager
def on_device(settings: Settings, device: jax.Device) -> Iterator[None]:
    """Compute on one device under some settings, whatever mesh the caller has set."""
    no_mesh = contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    with no_mesh, using(**settings._asdict(), default_device=device):
        yield


def without_mesh() -> contextlib.AbstractContextManager:
    """Trace as if for one device. A function of one series knows nothing of how the batch is sharded."""
    if jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))
