"""A model's regression for each series, in the caller's units."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from jaxgrey._data.panel import Outcome, Panel, dense
from jaxgrey._data.types import Data, Values, namespace
from jaxgrey._intake.call import read_panel
from jaxgrey._model.checks import grid_reason
from jaxgrey._model.estimator import smoothed
from jaxgrey._model.family import Family, Regression
from jaxgrey._model.observe import observe
from jaxgrey._model.options import Choice
from jaxgrey._model.protocol import Model, Parameters, check_model
from jaxgrey._model.report import report
from jaxgrey._model.status import failed, worst
from jaxgrey._runtime.panels import over_series


class Design(eqx.Module):
    """A regression with a row for each point of x but the first. A row that ends no interval is zero, weight included.

    Attributes:
        matrix: the regressors: the state, then the forcing, then a column of ones.
        target: what they are fitted to.
        weights: each row's weight in the sum of squares.
        labels: a name for each column.

    Examples:
        >>> design = jg.core.design(jg.Grey(), [10, 12, 13, 15])
        >>> design.matrix.tolist(), design.target.tolist()
        ([[16.0, 1.0], [28.5, 1.0], [42.5, 1.0]], [12.0, 13.0, 15.0])
    """

    matrix: Float[Values, "*batch n-1 k"]
    target: Float[Values, "*batch n-1"] | Float[Values, "*batch n-1 d"]
    weights: Float[Values, "*batch n-1"]
    labels: tuple[str, ...] = eqx.field(static=True)


def _design_of(model: Model, rows: Panel) -> Outcome:
    """The labels of a model's regression, and a table of its columns, targets and weights in the caller's units."""
    observed = observe(rows, model.traits)
    series = observed.series.replace(unscaled=True)
    regression = model.design(smoothed(model, series)) if isinstance(model, Family) else None
    if not isinstance(regression, Regression):
        raise TypeError(f"this {model.name} is not fitted by one regression, so it has no design")
    columns, targets, labels, weights, reason = regression.without_padding(series)
    table = jnp.stack([*columns, *targets, jnp.ones_like(targets[0]) if weights is None else weights], 1)
    table = observed.on_raw_rows(jnp.pad(table, ((1, 0), (0, 0))))
    return Outcome(tuple(map(Choice, labels)), worst(observed.reason, reason, grid_reason(model, series)), table)


def design(model: Model[Parameters], x: Data, *, t: Data | None = None, exog: Data | None = None) -> Design:
    """Build the regression that fits a model to each series, which is the first of the three steps of a fit.

    The result leaves out whatever the model adds in order to solve the regression, such as a ridge penalty, bounds on
    growth, or instruments.

    Args:
        model: any model, such as `jg.Auto()`.
        x: the series, `(..., n)` or `(..., n, d)`, or a list of them, with NaN for a gap.
        t: the times of x, `(n,)` or one row for each series. By default 1, 2, 3 and so on.
        exog: the drivers of a model that reads them, `(..., n, p)`.

    Returns:
        A `Design`, whose matrix is `(..., n - 1, columns)`.

    Examples:
        >>> jg.core.design(jg.Grey(), [10, 12, 13, 15]).matrix.tolist()
        [[16.0, 1.0], [28.5, 1.0], [42.5, 1.0]]
    """
    model = check_model(model)
    panel = read_panel(model, x, t, exog)
    labels, reason, table = over_series(_design_of, model, panel)
    report(reason)
    table, k = dense(table)[..., 1:, :], len(labels)
    xp = namespace(table)
    table = xp.where(xp.isnan(table) & ~failed(reason)[..., None, None], 0, table)
    matrix, weights = panel.deliver((table[..., :k], table[..., -1]))
    return Design(matrix, panel.as_data(table[..., k:-1], model.outputs), weights, tuple(map(str, labels)))
