"""One replication of a Monte Carlo study: draw a noisy series, fit each model to it, and score the fits."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool, Float, PyTree, UInt32

from jaxgrey._data.panel import Panel
from jaxgrey._data.record import Record, static
from jaxgrey._model.checks import checked_fitted
from jaxgrey._model.functions import fingerprint
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import status_of
from jaxgrey._model.sources import FROM_DATA, Stored
from jaxgrey._model.status import Reason, failed, flag, worst
from jaxgrey._numerics.guards import all_finite, divide
from jaxgrey._numerics.student import MOST_FREEDOM
from jaxgrey._runtime.devices import devices_for
from jaxgrey._runtime.program import INSIDE_PROGRAM
from jaxgrey._runtime.settings import Settings, on_device
from jaxgrey._simulation.drawn import Drawing
from jaxgrey._simulation.noise import Noise
from jaxgrey._simulation.study import Kept
from jaxgrey._simulation.truth import Course
from jaxgrey._verbs.ahead import Prediction, predict
from jaxgrey._verbs.interval import errors_of
from jaxgrey._verbs.result import Fit, holding

Statistic = Callable[[Fit], PyTree]


class TracedStatistic:
    """A caller's statistic as one trace. Equal traces share a compiled study, and a changed variable gives another."""

    def __init__(self, statistic: Statistic, held: tuple[Any, ...]):
        def numbers(*held: Any) -> PyTree:
            return jax.tree.map(functools.partial(_number, held[1].dtype), statistic(holding(*held)))

        token = INSIDE_PROGRAM.set(True)
        try:
            self.program, shapes = jax.make_jaxpr(numbers, return_shape=True)(*held)
        finally:
            INSIDE_PROGRAM.reset(token)
        self.key: Any = fingerprint(self.program), jax.tree.structure(shapes)

    def __call__(self, held: tuple[Any, ...]) -> PyTree:
        return self.key[1].unflatten(core.jaxpr_as_fun(self.program)(*jax.tree.leaves(held)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedStatistic) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


class Setup(Record):
    """The inputs that all the replications of a study share.

    Attributes:
        truths: each model's true parameters, or `None`.
        rows: the series to observe. `rows.x` is the noise-free path.
        ahead: the continuation of that path over the forecast horizon.
        drawing: if present, it draws a truth for each replication, which replaces those three.
        quantiles: if coverage is wanted, those of Student's t for its level, by the degrees of freedom.
        statistics: any statistic, as traced for each model.
    """

    models: tuple[Model, ...]
    truths: tuple[PyTree, ...]
    rows: Panel
    ahead: Float[Any, "horizon d"]
    noise: Noise
    replications: UInt32[Any, ""]
    drawing: Drawing | None
    quantiles: Float[Any, " freedom"] | None
    statistics: tuple[TracedStatistic, ...] = static(default=())


class Scores(NamedTuple):
    """The results of one replication that are averaged over a study.

    `mape_in` and `mape_out` must come last, because a `Tally` keeps histograms of the last entries of the packed
    vector.
    """

    params: PyTree
    errors: tuple[PyTree, Any]  # of the parameters, if their truth is known, and of the forecast
    squares: tuple[PyTree, Any]
    covered: tuple[PyTree, Any] | None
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


def _less(params: PyTree, truth: PyTree) -> PyTree:
    """The errors of the parameters that are numbers, with NaN for one that has no true value of its shape."""
    known = dict(jax.tree.leaves_with_path(truth))

    def less(path: Any, own: Array) -> Array:
        return own - (known[path] if path in known and known[path].shape == own.shape else jnp.nan)

    return None if truth is None else jax.tree.map_with_path(less, eqx.filter(params, eqx.is_inexact_array))


def _covered(model: Model, rows: Panel, found: Prediction, errors: PyTree, later: Array, quantiles: Array) -> PyTree:
    """Whether each parameter's confidence interval holds its truth, and each step's interval the `later` value."""

    def within(lower: Array, value: Array, upper: Array, freedom: Array) -> Array:
        return jnp.where(
            (freedom > 0) & ~jnp.isnan(value), ((lower <= value) & (value <= upper)).astype(later.dtype), jnp.nan
        )

    source = Stored(False, (), found.estimate)
    if errors is not None:
        spreads, freedom = errors_of(model, rows, source, False).values
        reach = quantiles[jnp.minimum(freedom, MOST_FREEDOM)]
        errors = jax.tree.map(lambda error, own: within(-reach * own, error, reach * own, freedom), errors, spreads)
    spread = found.spread(model, source)
    lower, upper = (
        spread.limit(found.values, k, quantiles[jnp.minimum(spread.freedom, MOST_FREEDOM)]) for k in (-1, 1)
    )
    return errors, within(lower, later, upper, spread.freedom)


class _Fitted(NamedTuple):
    """One model's results for one replication. `held` are the arguments of `holding`, which make its `Fit`."""

    scores: Scores
    kept: Kept
    usable: Bool[Array, ""]
    held: tuple[Any, ...]


def _fit(k: int, rows: Panel, later: Float[Array, "horizon d"], setup: Setup) -> _Fitted:
    """Fit model k to one noisy series, whose noisy future is `later`."""
    forecast, outside, estimate, observed, _ = found = predict(model := setup.models[k], rows, FROM_DATA, len(later))
    fitted, inside = checked_fitted(model, estimate, series := observed.series)
    params, reason = model.params(estimate.theta, series), worst(inside, outside)
    if setup.drawing is not None:
        reason = worst(reason, flag(~all_finite((setup.rows.x, setup.ahead)), Reason.INFINITE))
    panel = Panel(rows.x, rows.t, rows.exog if model.traits.lags else None, dtype=rows.x.dtype, device="any")
    stored = estimate._replace(reason=inside, unknowns=jnp.asarray(estimate.unknowns, np.int16))
    held = model, panel, stored, params, model._refinement(estimate.theta, series)
    statistic = setup.statistics[k](held) if setup.statistics else None
    errors = _less(params, setup.truths[k]), forecast - setup.ahead
    covered = None if setup.quantiles is None else _covered(model, rows, found, errors[0], later, setup.quantiles)
    fitted = observed.on_raw_rows(fitted)
    values = rows.x, fitted, forecast, _errors(setup.rows.x, fitted)[1], *_errors(setup.ahead, forecast)
    x, fitted, forecast, mape_in, by_step, mape_out = (a[..., 0] if model.outputs is None else a for a in values)
    whole = jax.tree.map(
        lambda a: jnp.where(failed(reason), jnp.nan, a), (params, fitted, forecast, mape_in, by_step, statistic)
    )
    scores = Scores(params, errors, jax.tree.map(jnp.square, errors), covered, statistic, by_step, mape_in, mape_out)
    return _Fitted(scores, Kept(x, *whole, status_of(reason)), ~failed(reason), held)  # type: ignore[arg-type, call-arg]


def _fits(index: UInt32[Array, ""], setup: Setup) -> list[_Fitted]:
    """Draw the replication with this index, and fit every model to it."""
    n, noise = len(setup.rows.x), setup.noise
    if setup.drawing is not None:
        path, system, u = setup.drawing(noise.truth_key(index))
        own = Course(setup.drawing.times[:n].sum(1), path, None, True, system, None, u)
        truth = path.reshape(len(path), -1)
        truths = tuple(map(own.true_params, setup.models))
        setup = setup.replace(truths=truths, rows=setup.rows.replace(x=truth[:n]), ahead=truth[n:])
    rows = setup.rows.replace(x=setup.rows.x + noise.draw(index))
    later = setup.ahead if setup.quantiles is None else setup.ahead + noise.ahead(len(setup.ahead)).draw(index)
    return [_fit(k, rows, later, setup) for k in range(len(setup.models))]


@jax.jit
def _held(setup: Setup) -> list[tuple[Any, ...]]:
    return [one.held for one in _fits(jnp.uint32(0), setup.replace(quantiles=None))]


def traced_statistics(setup: Setup, statistic: Statistic) -> tuple[TracedStatistic, ...]:
    """A caller's statistic, traced once for each model."""
    with on_device(Settings.current(setup.ahead.dtype), devices_for(setup.ahead.dtype)[0]):
        return tuple(TracedStatistic(statistic, held) for held in _held.eval_shape(setup))


def scored(index: UInt32[Array, ""], setup: Setup) -> list[Packed]:
    """Run one replication, and return each model's packed scores."""
    return [
        Packed(
            jnp.concatenate([a.ravel() for a in jax.tree.leaves(scores)]),
            usable,
            jax.tree.map(lambda a: jnp.zeros((0, *a.shape)), scores),
        )
        for scores, _, usable, _ in _fits(index, setup)
    ]


def kept(index: UInt32[Array, ""], setup: Setup) -> list[Kept]:
    """Run one replication, and return each model's full results, for `Study.kept`."""
    return [one.kept for one in _fits(index, setup)]
