"""Chooses the devices for data in host memory, and tries again when a device runs out of memory."""

import functools
import re
from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import numpy as np

from jaxgrey._runtime.settings import Settings, on_device

Result = TypeVar("Result")
Devices = tuple[jax.Device, ...]
Holder: TypeAlias = "jax.Device | str | None"  # the device of the caller's JAX arrays, if they are on a single one


def default_device() -> jax.Device | str | None:
    """The device or platform that the caller has chosen with `jax.default_device`, if any."""
    return jax.config.jax_default_device  # type: ignore[attr-defined, no-any-return]


def local_devices() -> Devices:
    """The devices to spread over: the caller's default device if one is set, otherwise all local ones."""
    default = default_device()
    if default is None or isinstance(default, str):
        return tuple(jax.local_devices(backend=default))
    return (default,)


def devices_for(dtype: np.dtype, holding: Holder = None, worthwhile: bool = False) -> Devices:
    """Choose the devices for some work.

    Work stays on the CPU unless an accelerator is `worthwhile` or the caller chose one. So does float64 if the device
    has none.
    """
    if holding is not None and not isinstance(holding, str):
        return (holding,)
    devices = local_devices()
    if devices[0].platform == "cpu":
        return devices
    wanted = worthwhile or default_device() is not None
    if wanted and (dtype != np.float64 or has_float64(devices[0])):
        return devices
    try:
        return tuple(jax.local_devices(backend="cpu"))
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        if dtype != np.float64 or has_float64(devices[0]):
            return devices
    raise RuntimeError(
        f"NumPy data is computed in float64, which {devices[0].device_kind} does not have, and JAX has no CPU to use. "
        "Add cpu to JAX_PLATFORMS, or pass JAX arrays of float32"
    )


@functools.cache
def has_float64(device: jax.Device) -> bool:
    """Whether a device has true float64. Some refuse it, and some emulate it with a pair of float32."""
    try:
        with on_device(Settings.current("float64"), device):
            return float(jax.jit(jax.lax.sub)(np.float64(2.0**600 + 2.0**548), np.float64(2.0**600))) == 2.0**548
    except (jax.errors.JaxRuntimeError, ValueError, TypeError):
        return False


def halving(attempt: Callable[[int], Result], size: int, least: int = 1) -> Result:
    """Call `attempt(size)`, and halve the size for as long as a device runs out of memory."""
    while True:
        try:
            return attempt(size)
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # a warm kernel raises the second
            if size <= least or not re.search("RESOURCE_EXHAUSTED|[Oo]ut of memory", str(error)):
                raise
        size //= 2
