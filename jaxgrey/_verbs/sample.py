"""Sample paths of the future."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.types import Data, Values, is_traced, namespace
from jaxgrey._intake.arrays import Seed, check_batch, read_keys
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import Model, Parameters
from jaxgrey._model.report import warn_without_freedom
from jaxgrey._model.sources import Source
from jaxgrey._model.uncertainty import ErrorSources, spread_and_sources
from jaxgrey._numerics.accumulate import running_sum
from jaxgrey._numerics.guards import divide, root
from jaxgrey._numerics.linalg import cholesky, identity, matmul
from jaxgrey._verbs.ahead import interval_of, predict, read_future
from jaxgrey._verbs.result import Fit, check_fit

EXACT_FREEDOM = 32  # beyond this, the cube of a normal variable stands in for a chi-squared one
MAX_PATH_VALUES = 2**24  # paths times the points and steps of one series


def _rows(key: PRNGKeyArray, rows: int, columns: int, dtype: Any) -> Float[Array, "rows columns"]:
    """Draw a matrix of standard normals in which no row depends on the number of rows, and so on padding or horizon."""
    indices = jnp.arange(rows, dtype=jnp.uint32)
    return jax.vmap(lambda i: jax.random.normal(jax.random.fold_in(key, i), (columns,), dtype))(indices)


def _mean_square(key: PRNGKeyArray, freedom: Int[Array, ""], dtype: Any) -> Float[Array, ""]:
    """Draw a chi-squared variable divided by its degrees of freedom.

    `jax.random.chisquare` is too slow here: it has a rejection loop, which a CPU runs for one draw at a time.
    """
    z, count = jax.random.normal(key, (EXACT_FREEDOM,), dtype), jnp.maximum(freedom, 1).astype(dtype)
    exact = jnp.where(jnp.arange(EXACT_FREEDOM, dtype=dtype) < count, z**2, 0).sum() / count
    spread = 2 / (9 * count)  # Wilson and Hilferty's approximation
    return jnp.where(count <= EXACT_FREEDOM, exact, (1 - spread + z[0] * jnp.sqrt(spread)) ** 3)


def _errors(sources: ErrorSources, key: PRNGKeyArray) -> Float[Array, "horizon d"]:
    """Draw one path of forecast errors: noise, parameter error and model error, correlated across the outputs."""
    (horizon, d, n, _), sd = sources.sensitivity.shape, root(sources.noise)
    correlation = jnp.where(identity(sources.covariance) > 0, 1, divide(sources.covariance, sd[:, None] * sd[None]))
    mixing = cholesky(correlation).T
    past, noise, walk, drift = (
        matmul(_rows(jax.random.fold_in(key, part), rows, d, sd.dtype), mixing)
        for part, rows in enumerate((n, horizon, horizon, 1))
    )
    estimated = jnp.sum(sources.sensitivity * (past * sd[None])[None, None], (2, 3))
    walked = running_sum(root(jnp.diff(sources.steps, axis=0, prepend=0 * sources.steps[:1])) * walk)[1:]
    return sd[None] * noise + estimated + root(sources.wander)[None] * walked + sources.shift * drift


def _paths_of(
    model: Model, rows: Panel, source: Source, words: Array, stream: Array, horizon: int, generator: Any, paths: int
) -> Outcome:
    """One series' sample paths, whose quantiles at each step are those of its interval, and the degrees of freedom.

    `words` are the data of a key for `generator`, and `stream` chooses among the independent draws that it gives.
    """
    values, reason, estimate, (series, *_), future = predict(model, rows, source, horizon)
    spread, find_sources = spread_and_sources(model, estimate, series, future, source.given, source.chosen)
    key = jax.random.fold_in(jax.random.wrap_key_data(words, impl=generator), stream)
    sources = find_sources()

    def path(index: UInt32[Array, ""]) -> Float[Array, "horizon d"]:
        # One draw of the size of the noise serves every step, which makes each of them Student's t.
        own, size = jax.random.split(jax.random.fold_in(key, index))
        t = divide(_errors(sources, own), sources.scale * jnp.sqrt(_mean_square(size, spread.freedom, values.dtype)))
        distance = jnp.where(t == 0, 1, jnp.abs(t))  # a power of zero has no derivative
        moved = jnp.where(t < 0, spread.limit(values, -1, distance), spread.limit(values, 1, distance))
        return jnp.where(t == 0, values, moved)

    found = jax.vmap(path)(jnp.arange(paths, dtype=jnp.uint32))
    return Outcome((jnp.where(spread.freedom > 0, found, jnp.nan), jnp.asarray(spread.freedom)), reason)


def sample(
    fit: Fit[Parameters],
    horizon: int | None = None,
    paths: int = 1000,
    key: Seed = 0,
    *,
    future_t: Data | None = None,
    future_exog: Data | Model | None = None,
) -> Float[Values, "*batch paths horizon"] | Float[Values, "*batch paths horizon d"]:
    """Draw possible futures of each series, for questions that an interval for each step cannot answer.

    At each step the paths have the quantiles of `interval`. Across steps they carry the error of the parameters and of
    the model, which all steps share. So they give the interval of a total, or the chance of ever passing a threshold.

    Args:
        fit: from `fit` or `refine`.
        horizon: how many steps ahead.
        paths: how many to draw for each series. Asking for more leaves the earlier ones as they were.
        key: an integer seed or a JAX key, from which each series draws independently. Scenarios of one series share
            their draws. An array of keys is broadcast against the batch, and series with the same key take the same
            random numbers: `jax.random.key(0)[None]` shares them among all.
        future_t: the times to forecast instead, as in `forecast`.
        future_exog: the drivers at the forecast times, as in `forecast`.

    Returns:
        `(..., paths, horizon)`, and then d for several outputs. NaN for a series that has no interval.

    Examples:
        >>> fit = jg.fit(jg.Auto(), [10.0, 11.2, 11.9, 13.4, 14.5, 16.3, 17.2])
        >>> totals = jg.sample(fit, 3, 1000).sum(-1)
        >>> totals.shape, bool(0.5 < (totals > 54).mean() < 1)  # the chance that the next three add up to over 54
        ((1000,), True)
    """
    places = np.arange(math.prod(check_fit(fit).shape), dtype=np.uint32).reshape(fit.shape)
    fit = fit._facing(future_exog)
    panel, horizon = read_future(fit._model, fit._panel, horizon, future_t, future_exog, interval_of)
    most = max(MAX_PATH_VALUES // ((panel.x.shape[-2] + horizon) * panel.x.shape[-1]), 1)
    paths, keys = whole("paths", paths, 1, most), read_keys(key)
    check_batch("key", keys.shape, fit.shape)
    words: Values = jax.random.key_data(keys)
    words = words if is_traced(words) else np.asarray(words)
    words = namespace(words).broadcast_to(words, (*fit.shape, words.shape[-1]))
    streams: Any = np.broadcast_to(np.uint32(0) if keys.shape else places, fit.shape)
    options = {"horizon": horizon, "generator": jax.random.key_impl(keys), "paths": paths}
    values, freedom = fit._reported(fit._map(_paths_of, panel, words, streams, **options))
    warn_without_freedom("sample paths", freedom, fit._usable)
    return fit._as_data(values)
