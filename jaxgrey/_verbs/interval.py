"""Forecast intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgrey._model.options import choice
from jaxgrey._model.protocol import Model, Parameters
from jaxgrey._model.spread import Side, Spread
from jaxgrey._model.types import Data, Values
from jaxgrey._numerics.student import MOST_FREEDOM, half_widths
from jaxgrey._verbs.ahead import read_future
from jaxgrey._verbs.conformal import conformal_limits
from jaxgrey._verbs.panel import namespace
from jaxgrey._verbs.result import Fit, as_data, check_fit
from jaxgrey._verbs.uncertainty import interval_task, warn_without_freedom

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
        return _limit(values, sign * quantile**side.tail * side.factor * spread.scale, side.stops_at_zero)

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
        values, spread = fit._ask((interval_task, horizon, fit._given), panel).values
        warn_without_freedom("intervals", spread.freedom, fit._usable)
        ends = [limits(values, spread, one) for one in levels]
    lower, upper = (
        as_data(namespace(end[0]).stack(end) if np.ndim(level) else end[0], fit._model, panel)
        for end in zip(*ends, strict=True)
    )
    return lower, upper
