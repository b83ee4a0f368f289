"""`simulate`, which generates observations of a known system or path, with or without noise."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxgrey._data.types import Data, Numbers, Values, is_traced, namespace
from jaxgrey._intake.arrays import Seed
from jaxgrey._model.options import whole
from jaxgrey._model.report import name_series, warn
from jaxgrey._runtime.mapping import map_arrays
from jaxgrey._runtime.settings import inside_jit
from jaxgrey._simulation.drawn import Drawing
from jaxgrey._simulation.noise import MAX_REPLICATIONS, Noise, Sampler, read_noise
from jaxgrey._simulation.truth import Truth, read_truth


def _observed(index: UInt32[Array, ""], shared: tuple[Any, Noise, Drawing | None]) -> Float[Array, "n d"]:
    path, noise, drawing = shared
    return (path if drawing is None else drawing(noise.truth_key(index))[0].reshape(path.shape)) + noise.draw(index)


def simulate(
    system: Truth,
    t: Data | None = None,
    *,
    noise: Numbers | None = None,
    replications: int | None = None,
    key: Seed | None = None,
    correlation: Numbers | None = None,
    sampler: Sampler | None = None,
    exog: Data | None = None,
) -> Float[Values, "*replications n"] | Float[Values, "*replications n d"]:
    """Evaluate a known system or path at times t, and add observation noise if `noise` is given.

    Args:
        system: the truth: a `System`, the `Fit` of one series, a JAX function of a single time, or a `Drawn`.
        t: the increasing times of the observations, `(n,)`. For a `Fit`, each must be one of its own times or lie after
            them all, and the default is its own times.
        noise: the standard deviation of the noise: a number, one for each variable, or any array that broadcasts
            against the path.
        replications: how many noisy copies to draw. With the same key and options, `monte_carlo` fits these same
            series.
        key: a JAX random key, or an integer seed. It is required with `noise` or with a `Drawn`.
        correlation: the correlation between the noise of different variables: a number, or a `(d, d)` matrix.
        sampler: a function `sampler(key, (n, d))` whose draws are used in place of standard normal ones.
        exog: the drivers, `(n, p)`, if the truth has `Inputs`.

    Returns:
        The simulated values, `(n,)` or `(n, d)`. If `replications` is given, they have an extra first axis of that
        length.

    Examples:
        >>> system = jg.System(A=0.1, eta=20.0)
        >>> jg.simulate(system, [0, 1, 2]).round(1)
        array([20. , 22.1, 24.4])
        >>> jg.simulate(system, [0, 1, 2], noise=0.5, replications=100, key=0).shape
        (100, 3)
    """
    count = 1 if replications is None else whole("replications", replications, 1, MAX_REPLICATIONS)
    if noise is None and (sampler is not None or correlation is not None):
        raise ValueError("sampler and correlation shape the noise, so they need noise=, its standard deviation")
    course = read_truth(system, t, exog, others=(noise, key, correlation))
    traced = course.traced or is_traced((course.path, noise, key, correlation)) or inside_jit()
    path = (jnp if traced else np).asarray(course.path).reshape(len(course.path), -1)
    if noise is None and course.drawing is None:
        values = namespace(path).tile(path, (count, 1, 1))
    else:
        errors = read_noise(course.path.shape, path.dtype, 0 if noise is None else noise, correlation, sampler, key)
        shared = path, errors, course.drawing
        values = map_arrays(_observed, np.arange(count, dtype=np.uint32), shared, None if traced else path.dtype)
        if course.drawing is not None and not is_traced(values) and not np.isfinite(values).all():
            warn(f"the truth is not finite in replications {name_series(~np.isfinite(values).all((1, 2)))}")
    values = values.reshape(*(() if replications is None else (count,)), *course.path.shape)
    return jnp.asarray(values) if course.in_jax else values
