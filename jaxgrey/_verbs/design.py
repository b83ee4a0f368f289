"""A model's regression for each series, in the caller's units."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from jaxgrey._model.family import Family, Regression
from jaxgrey._model.options import Choice
from jaxgrey._model.protocol import Model, Parameters, check_model
from jaxgrey._model.status import failed, worst
from jaxgrey._model.types import Data, Values
from jaxgrey._verbs.intake import read_panel
from jaxgrey._verbs.panel import dense, namespace
from jaxgrey._verbs.report import report
from jaxgrey._verbs.result import as_data
from jaxgrey._verbs.rows import Rows, observe
from jaxgrey._verbs.run import deliver, run
from jaxgrey._verbs.task import Outcome


class Design(eqx.Module):
    """A regression with a row for each point of x but the first. A row that ends no interval is zero, weight included.

    Attributes:
        matrix: the regressors: the state, then the forcing, then a column of ones.
        target: what they are fitted to.
        weights: each row's weight in the sum of squares.
        labels: a name for each column.
    """

    matrix: Float[Values, "*batch n-1 k"]
    target: Float[Values, "*batch n-1"] | Float[Values, "*batch n-1 d"]
    weights: Float[Values, "*batch n-1"]
    labels: tuple[str, ...] = eqx.field(static=True)


def _task(model: Model, rows: Rows) -> Outcome:
    observed = observe(rows, model.lags)
    series = observed.series.replace(unscaled=True)
    regression = model.design(series) if isinstance(model, Family) else None
    if not isinstance(regression, Regression):
        raise TypeError(f"this {model.name} is not fitted by one regression, so it has no design")
    columns, targets, labels, weights, reason = regression.without_padding(series)
    table = jnp.stack([*columns, *targets, jnp.ones_like(targets[0]) if weights is None else weights], 1)
    table = observed.on_raw_rows(jnp.pad(table, ((1, 0), (0, 0))))
    return Outcome(tuple(map(Choice, labels)), worst(observed.reason, reason, model.grid_reason(series)), table)


def design(model: Model[Parameters], x: Data, *, t: Data | None = None, exog: Data | None = None) -> Design:
    """Step 1: the regression that fits a model to each series. The arguments and rules are those of `jaxgrey.fit`.

    It leaves out whatever the model does to solve it: a ridge, bounds on growth, or instruments.
    """
    model = check_model(model)
    panel = read_panel(model, x, t, exog)
    labels, reason, table = run((_task,), model, panel)
    report(reason)
    table, k = dense(table)[..., 1:, :], len(labels)
    xp = namespace(table)
    table = xp.where(xp.isnan(table) & ~failed(reason)[..., None, None], 0, table)
    matrix, weights = deliver((table[..., :k], table[..., -1]), panel)
    return Design(matrix, as_data(table[..., k:-1], model, panel), weights, tuple(map(str, labels)))
