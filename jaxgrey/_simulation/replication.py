"""One replication of a Monte Carlo study: draw a noisy series, fit each model to it, and score the fits."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, UInt32

from jaxgrey._data.panel import Panel
from jaxgrey._data.record import Record, static
from jaxgrey._model.checks import checked_fitted
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import status_of
from jaxgrey._model.sources import FROM_DATA
from jaxgrey._model.status import Reason, failed, flag, worst
from jaxgrey._numerics.guards import all_finite, divide
from jaxgrey._simulation.drawn import Drawing
from jaxgrey._simulation.noise import Noise
from jaxgrey._simulation.study import Kept
from jaxgrey._simulation.truth import Course
from jaxgrey._verbs.ahead import predict
from jaxgrey._verbs.result import Fit, holding

Statistic = Callable[[Fit], PyTree]


class Setup(Record):
    """The inputs that all the replications of a study share.

    Attributes:
        rows: the series to observe. `rows.x` is the noise-free path.
        ahead: the continuation of that path over the forecast horizon.
        drawing: if present, it draws a truth for each replication, which replaces `rows.x` and `ahead`.
        statistic_version: a fingerprint of the traced `statistic`. It changes when any variable that the function reads
            changes, so that a program that was compiled with the old value is not reused.
    """

    models: tuple[Model, ...]
    rows: Panel
    ahead: Float[Any, "horizon d"]
    noise: Noise
    replications: UInt32[Any, ""]
    drawing: Drawing | None
    statistic: Statistic | None = static()
    statistic_version: Hashable = static(default=None)  # changes with any variable that the statistic reads


class Scores(NamedTuple):
    """The results of one replication that are averaged over a study.

    `mape_in` and `mape_out` must come last, because a `Tally` keeps histograms of the last entries of the packed
    vector.
    """

    params: PyTree
    # This is `None` unless each replication has its own true parameters.
    bias: PyTree
    statistic: PyTree
    ape_by_step: Any
    mape_in: Any
    mape_out: Any


class Packed(NamedTuple):
    """One replication's `Scores`, flattened into a single vector so that they can be tallied.

    Attributes:
        usable: whether the fit and the forecast succeeded.
        layout: the scores with an extra leading axis of size zero. It records their structure and shapes, but holds no
            numbers and so costs nothing to compute.
    """

    values: Float[Array, " k"]
    usable: Bool[Array, ""]
    layout: Scores


def unpacked(layout: Scores, values: Float[np.ndarray, " k"]) -> Scores:
    """Rebuild `Scores` from a packed vector. `layout` is that of a block, so its leaves have two extra leading axes."""
    leaves, structure = jax.tree.flatten(layout)
    shapes = [leaf.shape[2:] for leaf in leaves]
    parts = np.split(values, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
    return jax.tree.unflatten(structure, [part.reshape(shape)[()] for part, shape in zip(parts, shapes, strict=True)])


def _errors(truth: Float[Array, "m d"], values: Float[Array, "m d"]) -> tuple[Float[Array, "m d"], Float[Array, " d"]]:
    """Return the absolute percentage errors, and each output's mean of them over the times where they are defined."""
    each, scored = jnp.abs(values - truth) * divide(100, jnp.abs(truth), jnp.nan), (truth != 0) & ~jnp.isnan(values)
    return each, jnp.where(scored, each, 0).sum(0) / scored.sum(0, truth.dtype)


def _number(dtype: np.dtype, value: Any) -> Array:
    if isinstance(value, str) or callable(value) or jnp.iscomplexobj(value):
        raise TypeError(f"statistic must return real numbers, or a pytree of them; got {value!r}")
    return jnp.asarray(value).astype(dtype)


def _fit(model: Model, rows: Panel, setup: Setup, own: Course | None) -> tuple[Scores, Kept, Bool[Array, ""]]:
    """Fit one model to one noisy series. Return its scores, its full results, and whether it succeeded.

    `own` is the replication's own truth, if the study draws one for each replication.
    """
    forecast, outside, estimate, observed, _ = predict(model, rows, FROM_DATA, len(setup.ahead))
    series = observed.series
    fitted, inside = checked_fitted(model, estimate, series)
    params, statistic, reason = model.params(estimate.theta, series), None, worst(inside, outside)
    if own is not None:
        reason = worst(reason, flag(~all_finite(own.path), Reason.INFINITE))
    if setup.statistic is not None:
        panel = Panel(rows.x, rows.t, rows.exog if model.traits.lags else None, dtype=rows.x.dtype, device="any")
        stored = estimate._replace(reason=inside, unknowns=jnp.asarray(estimate.unknowns, np.int16))
        statistic = setup.statistic(holding(model, panel, stored, params, model._refinement(estimate.theta, series)))
        statistic = jax.tree.map(lambda value: _number(rows.x.dtype, value), statistic)
    fitted = observed.on_raw_rows(fitted)
    values = rows.x, fitted, forecast, _errors(setup.rows.x, fitted)[1], *_errors(setup.ahead, forecast)
    x, fitted, forecast, mape_in, by_step, mape_out = (a[..., 0] if model.outputs is None else a for a in values)
    found = jax.tree.map(
        lambda a: jnp.where(failed(reason), jnp.nan, a), (params, fitted, forecast, mape_in, by_step, statistic)
    )
    kept = Kept(x, *found, status_of(reason))  # type: ignore[arg-type, call-arg]
    bias = None if own is None else own.bias(model, params)
    return Scores(params, bias, statistic, by_step, mape_in, mape_out), kept, ~failed(reason)


def _fits(index: UInt32[Array, ""], setup: Setup) -> list[tuple[Scores, Kept, Bool[Array, ""]]]:
    """Draw the replication with this index, and fit every model to it."""
    own, n = None, len(setup.rows.x)
    if setup.drawing is not None:
        path, system, u = setup.drawing(setup.noise.truth_key(index))
        own, truth = (
            Course(setup.drawing.times[:n].sum(1), path, None, True, system, None, u),
            path.reshape(len(path), -1),
        )
        setup = setup.replace(rows=setup.rows.replace(x=truth[:n]), ahead=truth[n:])
    rows = setup.rows.replace(x=setup.rows.x + setup.noise.draw(index))
    return [_fit(model, rows, setup, own) for model in setup.models]


def scored(index: UInt32[Array, ""], setup: Setup) -> list[Packed]:
    """Run one replication, and return each model's packed scores."""
    return [
        Packed(
            jnp.concatenate([a.ravel() for a in jax.tree.leaves(scores)]),
            usable,
            jax.tree.map(lambda a: jnp.zeros((0, *a.shape)), scores),
        )
        for scores, _, usable in _fits(index, setup)
    ]


def kept(index: UInt32[Array, ""], setup: Setup) -> list[Kept]:
    """Run one replication, and return each model's full results, for `Study.kept`."""
    return [found for _, found, _ in _fits(index, setup)]
