"""`refine`, which chooses hyperparameters for each series and returns the fit with those values."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import lax

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.types import Data, is_traced
from jaxgrey._intake.call import read_panel
from jaxgrey._model.checks import checked_estimate
from jaxgrey._model.hyperparameters import with_leaves
from jaxgrey._model.losses import Loss
from jaxgrey._model.observe import Observed, observe
from jaxgrey._model.protocol import Model, Parameters, check_model
from jaxgrey._model.refinement import Refinement
from jaxgrey._model.report import report
from jaxgrey._model.status import Reason, failed, flag
from jaxgrey._numerics.guards import isolated
from jaxgrey._numerics.loops import select
from jaxgrey._runtime.panels import over_series
from jaxgrey._tuning.optimisers import Optimizer
from jaxgrey._tuning.refined import DEFAULT_OVER, Found, Refined, fit_loss
from jaxgrey._tuning.space import read_names
from jaxgrey._verbs.result import Fit, fit_panel
from jaxgrey._wrappers.trajectory import Trajectory


def _reported(found: Found, model: Model, loss: Loss, observed: Observed) -> Refinement:
    """Build the `Refinement` for one series. Its losses are NaN if the series' data is invalid."""
    bad, infinite = failed(observed.reason), jnp.full_like(found.loss, jnp.inf)
    found = select(bad, Found.of(found.values, infinite, infinite, found.converged), found)
    return found.report(model, loss, observed.series)


def _refinement_of(model: Refined, rows: Panel, earlier: Found | None) -> Outcome:
    """Search on one series, and return what was found and a `Refinement` of the losses.

    Given the result of an `earlier` search, it returns the same with derivatives attached.
    """
    observed = observe(rows, model.traits)
    found = model.search(observed.series) if earlier is None else model.with_derivative(earlier, observed.series)
    return Outcome(
        (found, _reported(found._replace(values={}), model.numeric, model.loss, observed)), flag(False, Reason.OK)
    )


def _trajectory_of(model: Trajectory, rows: Panel) -> Outcome:
    """Run a trajectory fit on one series, and return a `Refinement` that compares its loss with the ordinary fit's."""

    def report(model: Trajectory, rows: Panel) -> Refinement:
        observed = observe(rows, model.traits)
        series, (estimate, converged) = observed.series, model.search(observed.series)
        first = fit_loss(model.model, checked_estimate(model.model, series), series, "mse")
        found = Found.of(estimate.theta.own, fit_loss(model, estimate, series, "mse"), first, converged)
        return _reported(found, model, "mse", observed)

    return Outcome(isolated(report, lambda one: jnp.isnan(one.loss))(model, rows), flag(False, Reason.OK))


def refine(
    model: Model[Parameters],
    x: Data,
    over: str | Sequence[str] = DEFAULT_OVER,
    optimizer: Optimizer | None = None,
    steps: int | None = None,
    loss: Loss = "mse",
    *,
    t: Data | None = None,
    exog: Data | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
) -> Fit[Parameters]:
    """Fit each series with its own hyperparameters, chosen by gradient descent to minimise its in-sample error.

    The loss is never higher than that of the model as it was given. `fit.refinement` reports the values and the losses.
    The result can be differentiated with respect to the data and the other hyperparameters, and the derivative accounts
    for how the optimum moves. It is NaN for a series whose search did not reach an optimum.

    The chosen values depend on all the data, so a backtest of the resulting model would be too optimistic. To backtest
    a refinement, use the model `Refined` instead.

    Args:
        model: any model, such as `jg.Auto()`.
        x: the series, `(..., n)` or `(..., n, d)`, or a list of them, with NaN for a gap.
        over: the names of the hyperparameters to choose, such as `"background"`, `"initial"`, `"power"`, `"order"`,
            `"exponent"`, `"period"` or `"width"`. Use `"basis"` for the numbers inside a `Basis`, and `"terms"` for
            those inside an `Equation`. The default is whichever of `"background"` and `"initial"` the model has. If the
            background has one value for each interval, each of those values is chosen separately. `"all"` optimises
            every parameter by nonlinear least squares: see `Trajectory`.
        optimizer: any Optax optimiser. The coordinates and the loss that it sees are scaled to be of order one,
            whatever the units of the data. The default is BFGS, which needs no learning rate.
        steps: the maximum number of steps from each starting point: 100 by default, or 300 with an `optimizer`.
        loss: `"mse"`, `"rmse"`, `"mae"`, `"mape"`, `"smape"`, `"mase"`, or a JAX function `loss(actual, fitted)` of one
            observation, whose mean is minimised.
        t: the times of x, `(n,)` or one row for each series. By default 1, 2, 3 and so on.
        exog: the drivers, if the model uses any, `(..., n, p)`.
        bounds: a dict from the name of a hyperparameter to the range `(low, high)` that replaces its default range.
        starts: how many starting points to descend from. They are the best local minima on a coarse grid. The default
            is 1, or 3 for hyperparameters that tend to have many local minima, such as a power or a period.

    Returns:
        A `Fit` with the batch shape of x, in which each series has the hyperparameters that were chosen for it.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> fit = jg.refine(jg.Grey(), x, over="background")
        >>> fit.refinement.values["background"].round(1)
        array([0.5])
    """
    model = check_model(model)
    panel = read_panel(model, x, t, exog)
    if read_names(over) == ("all",):
        if (optimizer, loss, bounds, starts) != (None, "mse", None, None):
            raise ValueError(
                'over="all" is Levenberg-Marquardt on the squared error: it takes no optimizer, loss, bounds or starts'
            )
        model = Trajectory(model) if steps is None else Trajectory(model, steps)
        refinement = over_series(_trajectory_of, model, panel).values
    else:
        refined = Refined(model, over, loss=loss, bounds=bounds, optimizer=optimizer, steps=steps, starts=starts)
        fixed, data = jax.tree.map(lambda a: lax.stop_gradient(a) if is_traced(a) else a, (refined, panel))
        found, scores = over_series(_refinement_of, fixed, data, None).values
        if is_traced((refined, panel)):
            found, scores = over_series(_refinement_of, refined, panel, found).values
        model = with_leaves(refined.numeric, found.values)
        refinement = Refinement(found.named(model), scores.loss, scores.initial_loss, scores.converged)
    fit = fit_panel(model, panel, refinement=panel.deliver(refinement))
    report(fit._reason)
    return fit
