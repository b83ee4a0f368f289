"""Forecast intervals, standard errors and covariances."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.series import Series
from jaxgrey._data.types import Data, Values, namespace
from jaxgrey._model.options import choice
from jaxgrey._model.protocol import Model, Parameters
from jaxgrey._model.report import warn_without_freedom
from jaxgrey._model.sources import Source
from jaxgrey._model.spread import Spread
from jaxgrey._model.uncertainty import Refit, deviation, joint_covariance, observation_noise
from jaxgrey._numerics.student import MOST_FREEDOM, half_widths
from jaxgrey._verbs.ahead import interval_of, read_future
from jaxgrey._verbs.conformal import conformal_limits
from jaxgrey._verbs.result import Fit, check_fit

Limits = tuple[Float[Values, "*shape"], Float[Values, "*shape"]]


def check_levels(level: Any) -> list[float]:
    """Check the `level` argument, and return it as a list of percentages."""
    levels = np.atleast_1d(level)
    if (
        levels.dtype.kind not in "fiu"
        or levels.ndim != 1
        or not (levels.size and np.all((levels > 1) & (levels < 100)))
    ):
        raise ValueError(
            f"level must be a percentage above 1 and below 100, such as 95, or a list of them; got {level!r}"
        )
    return levels.astype(float).tolist()


def limits(values: Any, spread: Spread, level: float) -> Limits:
    """The lower and upper ends of the interval at one level, from Student's t distribution."""
    xp = namespace(values)
    quantiles = xp.asarray(half_widths(level), values.dtype)
    quantile = quantiles[xp.minimum(spread.freedom, MOST_FREEDOM)][..., None, None]
    with np.errstate(over="ignore"):
        return spread.limit(values, -1, quantile), spread.limit(values, 1, quantile)


def interval(
    fit: Fit[Parameters],
    horizon: int | None = None,
    level: float | Sequence[float] = 90,
    *,
    future_t: Data | None = None,
    future_exog: Data | Model | None = None,
    method: str = "model",
) -> Limits:
    """The lower and upper ends of a forecast interval, each shaped like `fit.forecast(horizon)`.

    It draws no random numbers. Where the data is too little for an interval, it gives NaN and a warning.

    Args:
        fit: the result of `fit` or `refine`.
        horizon: how many steps ahead.
        level: the coverage in percent. A list gives one leading axis, with an entry a level.
        future_t: the times to forecast instead, as in `forecast`.
        future_exog: the drivers at those times, as in `forecast`.
        method: `"model"` covers noise, parameter error and model error, from each series alone. `"conformal"` takes
            quantiles of the model's own backtest errors, scaled and pooled over the batch, so it depends on the other
            series. Both add the error of any drivers that a model forecasts.

    Returns:
        The pair `(lower, upper)`, each `(..., horizon)` or `(..., horizon, d)`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> fit = jg.fit(jg.Grey(), x)
        >>> np.round(jg.interval(fit, 2, level=80), 1)
        array([[24.9, 27.7],
               [26.5, 29.7]])
    """
    levels, method = check_levels(level), choice("method", method, ("model", "conformal"))
    fit = check_fit(fit)._facing(future_exog)
    panel, horizon = read_future(fit._model, fit._panel, horizon, future_t, future_exog, interval_of)
    if method == "conformal":
        ends = conformal_limits(fit, panel, horizon, levels)
    else:
        values, spread = fit._reported(fit._map(interval_of, panel, rounded=True, horizon=horizon))
        warn_without_freedom("intervals", spread.freedom, fit._usable)
        ends = [limits(values, spread, one) for one in levels]
    lower, upper = (
        fit._as_data(namespace(end[0]).stack(end) if np.ndim(level) else end[0]) for end in zip(*ends, strict=True)
    )
    return lower, upper


def standard_errors(fit: Fit[Parameters]) -> Parameters:
    """The standard error of each parameter, in the shape of `fit.params`, and `None` for one that is no number.

    They are first-order errors under noise in x that is independent over time, with its covariance estimated from the
    residuals. They hold for any estimator, and include the choice of refined hyperparameters, but not any bias.

    Args:
        fit: the result of `fit` or `refine`.

    Returns:
        The same class as `fit.params`, with NaN for a series that has no degree of freedom left.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> fit = jg.fit(jg.Grey(), x)
        >>> round(float(jg.standard_errors(fit).A), 4)
        0.0044
    """
    return _of_estimate(fit, "standard errors", False)


def covariance(fit: Fit[Parameters]) -> Float[Values, "*batch p p"]:
    """The covariance matrix of each series' estimated parameters, on the same terms as `standard_errors`.

    Returns:
        `(..., p, p)`, in the order of one series' flattened parameters, which `jax.flatten_util.ravel_pytree` gives:
        for `Params`, the entries of A row by row, then B, eta, and any c and power. One that is not estimated has a
        row of zeros. Where the data leaves no degree of freedom, the matrix is NaN and there is a warning.

    Examples:
        >>> fit = jg.fit(jg.IntegralMatching(), [10.0, 11.2, 11.9, 13.4, 14.5, 16.3])
        >>> matrix = jg.covariance(fit)  # of A and eta
        >>> matrix.shape, bool(matrix[0, 1] < 0)  # a higher start goes with slower growth
        ((2, 2), True)
    """
    return _of_estimate(fit, "covariances", True)


def errors_of(model: Model, rows: Panel, source: Source, joint: bool) -> Outcome:
    """The standard errors of one series' parameters, or their `joint` covariance, and the degrees of freedom."""
    (series, *_), estimate = source.estimated(model, rows)
    refit = Refit.of(model, estimate, series, source.chosen)
    noise, freedom = observation_noise(model, refit.estimate, series)

    def numbers(model: Model, series: Series) -> PyTree:
        params = model.params(model.estimate(series).theta, series)
        if joint:
            return jnp.concatenate([jnp.ravel(leaf).astype(noise.dtype) for leaf in jax.tree.leaves(params)])
        return eqx.filter(params, eqx.is_inexact_array)

    slopes, spread = refit.sensitivity(numbers), joint_covariance if joint else deviation
    return Outcome(
        (jax.tree.map(lambda own: jnp.where(freedom > 0, spread(own, noise), jnp.nan), slopes), freedom),
        estimate.reason,
    )


def _of_estimate(fit: Fit, what: str, joint: bool) -> Any:
    if check_fit(fit)._given:
        raise ValueError(f"the parameters of this fit were given, not estimated, so they have no {what}")
    found, freedom = fit._reported(fit._map(errors_of, joint=joint))
    warn_without_freedom(what, freedom, fit._usable)
    return fit._panel.deliver(found)
