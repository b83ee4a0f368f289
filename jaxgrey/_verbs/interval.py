"""Forecast intervals and standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgrey._data.types import Data, Values, namespace
from jaxgrey._model.options import choice
from jaxgrey._model.protocol import Model, Parameters
from jaxgrey._model.report import warn_without_freedom
from jaxgrey._model.spread import Side, Spread
from jaxgrey._numerics.student import MOST_FREEDOM, half_widths
from jaxgrey._questions.forecast import Interval
from jaxgrey._questions.uncertainty import StandardErrors
from jaxgrey._verbs.ahead import read_future
from jaxgrey._verbs.ask import as_data, deliver
from jaxgrey._verbs.conformal import conformal_limits
from jaxgrey._verbs.result import Fit, check_fit

Limits = tuple[Float[Values, "*shape"], Float[Values, "*shape"]]


def check_levels(level: Any) -> list[float]:
    """Check one level or several."""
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


def _limit(values: Any, reach: Any, stops_at_zero: Any) -> Any:
    """The values moved by `reach`. One that must stop at zero moves by the same amount on a logarithmic scale."""
    xp = namespace(values)
    room = stops_at_zero & (abs(values) > abs(reach) / 700)  # beyond that, the exponential is zero
    shrunk = xp.where(room, values, 0) * xp.exp(xp.where(room, reach, 0) / xp.where(room, values, 1))
    return xp.where(stops_at_zero & ~xp.isnan(values + reach), shrunk, values + reach)


def limits(values: Any, spread: Spread, level: float) -> Limits:
    """The ends of the interval at one level."""
    xp = namespace(values)
    quantiles = xp.asarray(np.nan_to_num(half_widths(level / 100), nan=1), values.dtype)
    quantile = quantiles[xp.minimum(spread.freedom, MOST_FREEDOM)][..., None, None]

    def end(sign: int, side: Side | None) -> Any:
        if side is None:
            return values + sign * quantile * spread.scale
        reach, above = sign * quantile**side.tail * side.factor * spread.scale, values - side.zero
        return side.zero + _limit(above, reach, side.stops_at_zero & (sign * above <= 0))

    lower, upper = spread.sides or (None, None)
    with np.errstate(over="ignore"):
        return end(-1, lower), end(1, upper)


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
        level: the coverage in percent. A list gives one leading axis, with an entry a level.
        method: `"model"` covers noise, parameter error and model error, from each series alone. `"conformal"` takes
            quantiles of the model's own backtest errors, scaled and pooled over the batch, so it depends on the other
            series. Both take future drivers as exact, even if a model forecasts them.
    """
    levels, method = check_levels(level), choice("method", method, ("model", "conformal"))
    panel, horizon = read_future(check_fit(fit)._model, fit._panel, horizon, future_t, future_exog)
    if method == "conformal":
        ends = conformal_limits(fit, panel, horizon, levels)
    else:
        values, spread = fit._ask(Interval(fit._model, fit._source, horizon, fit._given), panel).values
        warn_without_freedom("intervals", spread.freedom, fit._usable)
        ends = [limits(values, spread, one) for one in levels]
    lower, upper = (
        as_data(namespace(end[0]).stack(end) if np.ndim(level) else end[0], fit._model, panel)
        for end in zip(*ends, strict=True)
    )
    return lower, upper


def standard_errors(fit: Fit[Parameters]) -> Parameters:
    """The standard error of each parameter, in the shape of `fit.params`, and `None` for one that is no number.

    They are first-order errors under noise in x that is independent over time, with its covariance estimated from the
    residuals. They hold for any estimator, but do not include its bias, nor the choice of refined hyperparameters.
    """
    if check_fit(fit)._given:
        raise ValueError("the parameters of this fit were given, not estimated, so they have no standard errors")
    errors, freedom = fit._ask(StandardErrors(fit._model, fit._source)).values
    warn_without_freedom("standard errors", freedom, fit._usable)
    return deliver(errors, fit._panel)
