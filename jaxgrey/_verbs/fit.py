"""`fit`, `forecast` and `diagnose`."""

from jaxtyping import Float

from jaxgrey._data.types import Data, Values
from jaxgrey._intake.call import read_panel, widened
from jaxgrey._intake.drivers import scenario_shape
from jaxgrey._intake.labels import following
from jaxgrey._intake.params import read_params
from jaxgrey._model.protocol import Model, Parameters, check_model
from jaxgrey._model.report import report
from jaxgrey._runtime.panels import over_series
from jaxgrey._verbs.ahead import forecast_of, read_future
from jaxgrey._verbs.diagnostics import Diagnostics
from jaxgrey._verbs.pooling import with_pool
from jaxgrey._verbs.result import Fit, check_fit, fit_panel


def fit(
    model: Model[Parameters],
    x: Data,
    *,
    t: Data | None = None,
    exog: Data | None = None,
    params: Parameters | None = None,
) -> Fit[Parameters]:
    """Fit a model to one series or to each series of a batch.

    Args:
        model: any model.
        x: `(..., n)`, or `(..., n, d)` if the model has `outputs=d`, or a list of series. NaN is a gap.
        t: increasing times, `(n,)` or one row a series. By default 1, 2, ... from each series' first observation.
        exog: the drivers of a model with `Inputs`, `(..., n, p)`.
        params: the equation to use in place of an estimate, shared or one a series. It starts from `params.eta` at the
            first time, or from the last observation if the model has `initial="last"`.

    NumPy arrays and lists are computed in float64 and give NumPy arrays. JAX arrays keep their dtype and device.
    A series that fails gives NaN and a `FitWarning` in a batch, and raises `FitError` on its own.

    Returns:
        A `Fit`, whose `shape` is that of the batch. It holds the parameters, and forecasts without fitting again.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> fit = jg.fit(jg.Grey(), x)
        >>> round(float(fit.params.A), 3), fit.forecast(2).round(1)
        (0.112, array([25.7, 28.7]))
    """
    model = check_model(model)
    result = fit_panel(model, *read_params(model, read_panel(model, x, t, exog, params), params))
    report(result._estimate.reason)
    return result


def forecast(
    model: Model[Parameters],
    x: Data,
    horizon: int | None = None,
    *,
    t: Data | None = None,
    exog: Data | None = None,
    future_t: Data | None = None,
    future_exog: Data | Model | None = None,
    params: Parameters | None = None,
) -> Float[Values, "*batch horizon"] | Float[Values, "*batch horizon d"]:
    """Fit and forecast in one pass: the fastest path. `model`, `x`, `t`, `exog` and `params` are as in `fit`.

    Args:
        model: any model, such as `jg.Auto()`.
        x: the series, `(..., n)` or `(..., n, d)`, or a list of them, with NaN for a gap.
        horizon: how many steps past each series' last observation, a step being the median spacing of its times.
        t: the times of x, `(n,)` or one row for each series. By default 1, 2, 3 and so on.
        exog: the drivers of a model that reads them, `(..., n, p)`.
        future_t: the times to forecast instead, `(h,)` or one row a series, after the last observation.
        future_exog: the drivers at the forecast times, `(..., h, p)`, or a model that forecasts them. Further axes in
            front are scenarios: `(3, h, p)` for one series gives three forecasts, as does `(3, 1, h, p)` for a batch.
        params: an equation to use in place of an estimate, as in `fit`.

    Returns:
        The future values only, `(..., h)` or `(..., h, d)`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(), [x, x[:6]], 2).round(1)
        array([[25.7, 28.7],
               [19.9, 22. ]])
    """
    model = check_model(model)
    model = with_pool(model, panel := read_panel(model, x, t, exog, params))
    if future_exog is not None:
        future_exog = following(future_exog, x)
        panel = widened(panel, [("future_exog", scenario_shape(future_exog, panel))])
    panel, source = read_params(model, panel, params)
    panel, horizon = read_future(model, panel, horizon, future_t, future_exog)
    outcome = over_series(forecast_of, model, panel, source, rounded=True, horizon=horizon)
    report(outcome.reason)
    return panel.as_data(outcome.values, model.outputs)


def diagnose(
    fit: Fit[Parameters],
    horizon: int | None = None,
    *,
    future_t: Data | None = None,
    future_exog: Data | Model | None = None,
) -> Diagnostics:
    """The usual checks of a grey model, and flags for a fit that should not be trusted, for each series.

    A model can look sound for three steps and fail at the sixth, so pass the forecast that you mean to make.

    Args:
        fit: the result of `fit` or `refine`.
        horizon: how many steps of the forecast the flags look at. By default three.
        future_t: the times to look at instead, as in `forecast`.
        future_exog: the drivers at those times, as in `forecast`. By default each holds its last value.

    Returns:
        A `Diagnostics`, whose fields have the shape of the batch.

    Examples:
        >>> fit = jg.fit(jg.models.imde(2), [100, 97, 95, 90, 86, 79, 72, 63])
        >>> bool(jg.diagnose(fit).trusted), bool(jg.diagnose(fit, horizon=8).sign_flip)
        (True, True)
    """
    return check_fit(fit)._facing(future_exog)._diagnose(horizon, future_t, future_exog)
