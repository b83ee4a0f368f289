"""A known system, and noisy observations of it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from jaxgrey._families.linear import Theta
from jaxgrey._families.matching import IntegralMatching
from jaxgrey._model.options import number, whole
from jaxgrey._model.protocol import check_outputs
from jaxgrey._model.types import Data, Numbers, Values
from jaxgrey._numerics.linalg import matvec
from jaxgrey._parts.forcing import Forcing, Frame, Grid, check_forcing
from jaxgrey._runtime.host import map_arrays
from jaxgrey._runtime.program import work_on
from jaxgrey._runtime.settings import Settings, on_device
from jaxgrey._runtime.traced import inside_jit, map_traced
from jaxgrey._runtime.workers import local_devices
from jaxgrey._verbs.intake import as_series, check_increasing, is_traced, precision
from jaxgrey._verbs.panel import namespace

MAX_REPLICATIONS = 2**32 - 2**25  # indices are 32 bits wide, and the last block runs past the end

Seed = int | PRNGKeyArray
Sampler = Callable[[Array, tuple[int, ...]], Array]


class System(eqx.Module):
    """dx/dt = A x + B u'(t), with x = eta at the first time: the equation of `IntegralMatching`.

    Args:
        A: a number, or `(d, d)`.
        eta: a number, or `(d,)`.
        forcing: u, if any.
        B: its coefficients, `(p,)` or `(d, p)`.
    """

    A: Float[Values, ""] | Float[Values, "d d"]
    eta: Float[Values, ""] | Float[Values, " d"]
    forcing: Forcing | None
    B: Float[Values, " p"] | Float[Values, "d p"]

    def __init__(self, A: Numbers, eta: Numbers, forcing: Forcing | None = None, B: Numbers | None = None):
        self.A, self.eta, self.forcing = _kept("A", A), _kept("eta", eta), check_forcing(forcing)
        self.B = np.zeros((*self.eta.shape, 0)) if B is None else _kept("B", B)
        if self.eta.ndim > 1 or self.A.shape != 2 * self.eta.shape:
            raise ValueError(f"A and eta must be numbers, or (d, d) and (d,); got {self.A.shape} and {self.eta.shape}")
        check_outputs(self.outputs)
        if any(lag for term in (forcing.terms if forcing else ()) for lag in term.lags):
            raise ValueError("a System takes Inputs without a lag; shift exog instead")

    @property
    def outputs(self) -> int | None:
        """d, or `None` for a single variable."""
        return len(self.eta) if self.eta.ndim else None


def _kept(name: str, value: Any) -> Any:
    checked = number(name, value)
    return 1.0 * value if isinstance(value, jax.Array) else checked


@jax.jit
def solve(
    system: System, t: Float[Array, " n"], exog: Float[Array, "n q"] | None
) -> tuple[Float[Array, "n d"], Float[Array, " p"]]:
    """The noise-free path, and the forcing at the first time as `Grey` would accumulate it."""
    system = jax.tree.map(lambda a: a.astype(t.dtype), system)
    form, d = IntegralMatching(system.forcing), system.outputs or 1
    if (exog is None) == bool(form.lags):
        raise ValueError("exog must be given if the system's forcing has Inputs, and only then")
    drivers, widths, one = {} if exog is None else {0: exog}, jnp.diff(t), jnp.ones((), t.dtype)
    step = jnp.median(widths) if len(widths) else one
    frame = Frame(t[0], 0 * one, one, step, jax.tree.map(lambda a: jnp.ones_like(a[0]), drivers), None, True)
    grid = Grid(frame, t, widths, drivers, drivers)
    first = jnp.array([column[0] for term in form.terms for column in term.values(grid)], t.dtype)
    if system.B.shape != (*system.eta.shape, len(first)):
        raise ValueError(f"B must have shape {(*system.eta.shape, len(first))} for this forcing; got {system.B.shape}")
    theta = Theta(system.A.reshape(d, d), system.B.reshape(d, len(first)), None, system.eta.reshape(d))
    return form.exact_steps(theta, grid).march(theta.anchor), first


class Noise(eqx.Module):
    """How observations are drawn. Replication i depends on the key and on i alone."""

    key: Any  # the raw bits
    sd: Float[Array, "n d"]
    mixing: Float[Array, "d d"] | None
    generator: Any = eqx.field(static=True)
    sampler: Sampler | None = eqx.field(static=True)

    def draw(self, index: UInt32[Array, ""]) -> Float[Array, "n d"]:
        """The errors of one replication."""
        key, shape = jax.random.fold_in(jax.random.wrap_key_data(self.key, impl=self.generator), index), self.sd.shape
        draws = jax.random.normal(key, shape, self.sd.dtype) if self.sampler is None else self.sampler(key, shape)
        if jnp.shape(draws) != shape:
            raise ValueError(f"sampler must return the shape that it is given, {shape}; got {jnp.shape(draws)}")

        def shaped(row: tuple[Array, Array]) -> Array:
            return row[0] * (row[1] if self.mixing is None else matvec(self.mixing, row[1]))

        # The loop makes XLA store the draws. Otherwise it would compute them again for each reader.
        return jax.lax.map(shaped, (self.sd, draws.astype(self.sd.dtype)))


def _mixing(correlation: Any, d: int) -> Any:
    """The symmetric square root of the correlation matrix, which exists even at a correlation of 1."""
    matrix = number("correlation", correlation, -1, 1)
    xp = namespace(matrix)
    matrix = xp.where(np.eye(d, dtype=bool), 1, matrix) if matrix.ndim == 0 else matrix
    if matrix.shape != (d, d):
        raise ValueError(f"correlation must be a number or have shape {(d, d)}; got {matrix.shape}")
    values, vectors = xp.linalg.eigh(matrix)
    if xp is np and not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1) and values[0] > -1e-9):
        raise ValueError(
            f"correlation must be symmetric and positive semi-definite, with a unit diagonal; got {correlation}"
        )
    return (vectors[:, None] * xp.sqrt(xp.where(values > 1e-14, values, 0)) * vectors[None]).sum(-1)


def read_noise(system: System, n: int, dtype: np.dtype, noise: Any, correlation: Any, sampler: Any, key: Any) -> Noise:
    """Check the options of the noise."""
    if key is None:
        raise TypeError("noise needs a key, such as key=jax.random.key(0), or an integer seed")
    if sampler is not None and not callable(sampler):
        raise TypeError(f"sampler must be a function of (key, shape); got {sampler!r}")
    key = (
        jax.random.key(key)
        if np.ndim(key) == 0 and not jnp.issubdtype(jnp.result_type(key), jax.dtypes.prng_key)
        else key
    )
    key = key if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else jax.random.wrap_key_data(key)
    sd, shape = number("noise", noise, 0), (n, *system.eta.shape)
    if (
        key.shape
        or sd.ndim > len(shape)
        or any(a not in (1, b) for a, b in zip(sd.shape[::-1], shape[::-1], strict=False))
    ):
        raise ValueError(f"expected one key, and noise that broadcasts against {shape}; got {key.shape} and {sd.shape}")
    sd = namespace(sd).broadcast_to(sd, shape).reshape(n, -1).astype(dtype)
    mixing = None if correlation is None else _mixing(correlation, sd.shape[1]).astype(dtype)
    data = jax.random.key_data(key)
    return Noise(data if is_traced(data) else np.asarray(data), sd, mixing, jax.random.key_impl(key), sampler)


def read_times(system: System, t: Any, exog: Any, extra: int = 0) -> tuple[Any, Any, dict[str, Any]]:
    """Check a system's times and drivers, and find their precision. The drivers need `extra` rows past the times."""
    if not isinstance(system, System):
        raise TypeError(f"expected a jg.System; got {type(system).__name__}")
    kind = precision(system, system.A, system.eta, system.B, t, exog)
    t, exog = as_series("t", t), None if exog is None else as_series("exog", exog)
    if t.ndim != 1 or not t.size or (not is_traced(t) and np.isnan(t).any()):
        raise ValueError(f"t must have shape (n,), without NaN; got shape {t.shape}")
    if not is_traced(t):
        check_increasing("t", np.asarray(t))
    if exog is not None and (exog.ndim != 2 or len(exog) != len(t) + extra):
        raise ValueError(f"exog must have shape ({len(t) + extra}, p); got {exog.shape}")
    return t, exog, kind


def checked_path(system: System, t: Any, exog: Any, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """`solve` on the host."""
    with on_device(Settings.computing_in(dtype), local_devices()[0]):
        path, first = map(
            np.asarray, solve(system, np.asarray(t, dtype), None if exog is None else np.asarray(exog, dtype))
        )
    if not np.isfinite(path).all():
        raise ValueError(
            "the system's solution must be finite at these times; it overflows or its forcing is undefined"
        )
    return path, first


def _observed(index: UInt32[Array, ""], shared: tuple[Any, Noise]) -> Float[Array, "n d"]:
    return shared[0] + shared[1].draw(index)


def simulate(
    system: System,
    t: Data,
    *,
    noise: Numbers | None = None,
    replications: int | None = None,
    key: Seed | None = None,
    correlation: Numbers | None = None,
    sampler: Sampler | None = None,
    exog: Data | None = None,
) -> Float[Values, "*replications n"] | Float[Values, "*replications n d"]:
    """The system's path at times t, `(n,)` or `(n, d)`, with observation noise if asked.

    Args:
        noise: the standard deviation: a number, one a variable, or any array that broadcasts against the path.
        replications: how many noisy copies, on a new first axis. They are the ones that `monte_carlo` fits.
        key: a JAX random key, or an integer seed.
        correlation: between the variables' errors: a number or a matrix.
        sampler: `sampler(key, (n, d))` gives draws to use in place of standard normal ones.
        exog: the drivers of a system with `Inputs`, `(n, p)`.
    """
    t, exog, kind = read_times(system, t, exog)
    traced = is_traced((system, t, exog, noise, key, correlation)) or inside_jit()
    dtype = kind.get("dtype", np.dtype(jnp.result_type(float) if traced else np.float64))
    count = 1 if replications is None else whole("replications", replications, 1, MAX_REPLICATIONS)
    if noise is None and (sampler is not None or correlation is not None):
        raise ValueError("sampler and correlation shape the noise, so they need noise=, its standard deviation")
    errors = None if noise is None else read_noise(system, len(t), dtype, noise, correlation, sampler, key)
    path = (solve(system, jnp.asarray(t, dtype), exog) if traced else checked_path(system, t, exog, dtype))[0]
    if errors is None:
        values = namespace(path).tile(path, (count, 1, 1))
    elif traced:
        values = map_traced(*work_on(_observed, jnp.arange(count, dtype=jnp.uint32), (path, errors)))
    else:
        values = map_arrays(
            *work_on(_observed, np.arange(count, dtype=np.uint32), (path, errors)), dtype, local_devices()
        )
    values = values.reshape(*(() if replications is None else (count,)), len(t), *system.eta.shape)
    return jnp.asarray(values) if kind else values
