"""`fit`, `forecast` and `diagnose`."""

from jaxtyping import Float

from jaxgrey._model.protocol import Model, Parameters, check_model
from jaxgrey._model.types import Data, Values
from jaxgrey._verbs.ahead import read_future
from jaxgrey._verbs.diagnostics import Diagnostics
from jaxgrey._verbs.given import read_params
from jaxgrey._verbs.intake import read_panel
from jaxgrey._verbs.report import report
from jaxgrey._verbs.result import Fit, as_data, check_fit, fit_panel
from jaxgrey._verbs.run import run
from jaxgrey._verbs.tasks import forecast_task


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
    """
    model = check_model(model)
    panel = read_panel(model, x, t, exog, params)
    result = fit_panel(model, panel, given=read_params(model, panel, params))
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
        horizon: how many steps past each series' last observation, a step being the median spacing of its times.
        future_t: the times to forecast instead, `(h,)` or one row a series, after the last observation.
        future_exog: the drivers at the forecast times, `(..., h, p)`, or a model that forecasts them.

    Returns:
        The future values only, `(..., h)` or `(..., h, d)`.
    """
    model = check_model(model)
    panel, horizon = read_future(model, read_panel(model, x, t, exog, params), horizon, future_t, future_exog)
    outcome = run((forecast_task, horizon), model, panel, held=read_params(model, panel, params))
    report(outcome.reason)
    return as_data(outcome.values, model, panel)


def diagnose(fit: Fit[Parameters]) -> Diagnostics:
    """The usual checks of a grey model, and flags for a fit that should not be trusted, for each series."""
    return check_fit(fit)._diagnose()
