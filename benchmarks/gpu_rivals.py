"""What a GPU's rows are raced against: the kernels of `gpu_kernels.cu`, and the obvious JAX. All run on the default
device, and give a call with no arguments to be timed."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from timing import HORIZON

SOURCE = Path(__file__).with_name("gpu_kernels.cu")
PLAIN_SERIES = 2**18  # the most that the plain `vmap` is given, since it is slow


def library(architecture):
    """Build and load the kernels, for a GPU's architecture such as "sm_90", or with `None` for the CPU."""
    compiler = ["nvcc", f"-arch={architecture}", "-Xcompiler=-fPIC"] if architecture else ["c++", "-fPIC", "-xc++"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*compiler, "-std=c++17", "-O3", "-shared", SOURCE, "-o", f"{folder}/kernels.so"], check=True)
        return ctypes.CDLL(f"{folder}/kernels.so")


def _kernel(name, given, shape, count, *numbers):
    """A call of a kernel, which writes into a JAX array of NaN, so that a value it leaves out is noticed."""
    given, result = jax.block_until_ready((jnp.asarray(given), jnp.full(shape, np.nan)))
    function = getattr(library(None if given.device.platform == "cpu" else "native"), name)

    def call():
        pointers = (ctypes.c_void_p(a.unsafe_buffer_pointer()) for a in (given, result))
        if error := function(*pointers, ctypes.c_int64(count), *map(ctypes.c_double, numbers)):
            raise RuntimeError(f"the kernel {name} ended with CUDA error {error}")
        return result

    return call


def gm11_kernel(x):
    """The forecasts of GM(1,1), from 12 points."""
    return _kernel("gm11", x, (len(x), HORIZON), len(x))


def study_kernel(path, noise, replications):
    """The means of a study of IMDE1 with key 0: A, eta, `mape_in`, `mape_out`, each step's error, and their squares."""
    sums = _kernel("study", np.r_[path, 100 / path], (2, 4 + HORIZON), replications, noise)
    return lambda: jax.device_get(sums().copy()) / replications


@jax.jit
@jax.vmap
def _plain_gm11(x):
    y = jnp.cumsum(x)
    found = jnp.linalg.lstsq(jnp.column_stack([(y[1:] + y[:-1]) / 2, jnp.ones_like(x[1:])]), x[1:])[0]
    step = jax.scipy.linalg.expm(jnp.stack([found, jnp.zeros_like(found)]))
    states = jax.lax.scan(lambda state, _: (step @ state,) * 2, jnp.stack([x[0], 1]), length=len(x) - 1 + HORIZON)[1]
    return jnp.diff(states[-HORIZON - 1 :, 0])


def plain_gm11(x):
    """The forecasts of GM(1,1) for the first series, by `vmap` of `lstsq` and `expm`."""
    return functools.partial(_plain_gm11, jnp.asarray(x[:PLAIN_SERIES]))
