"""Hyperparameters chosen for each series, to minimise the error of its fit."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxgrey._model.hyperparameters import Slot, slots, with_leaves
from jaxgrey._model.losses import KINKED, Loss, in_caller_units, score
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import Estimate, Model, Parameters, check_model
from jaxgrey._model.series import Series
from jaxgrey._model.status import Reason, failed, flag
from jaxgrey._model.types import Data
from jaxgrey._numerics.guards import isolate, root
from jaxgrey._numerics.implicit import following, with_derivative_of
from jaxgrey._numerics.loops import select
from jaxgrey._tuning.descent import search
from jaxgrey._tuning.optimisers import Optimizer, bfgs, check_objective, check_optimizer
from jaxgrey._tuning.space import Space, choose_slots, exposing, read_names
from jaxgrey._verbs.arrays import is_traced
from jaxgrey._verbs.intake import read_panel
from jaxgrey._verbs.panel import Panel, namespace
from jaxgrey._verbs.refinement import Refinement
from jaxgrey._verbs.report import report
from jaxgrey._verbs.result import Fit, fit_panel
from jaxgrey._verbs.rows import Held, Observed, Rows, observe
from jaxgrey._verbs.run import deliver, run
from jaxgrey._verbs.task import Outcome
from jaxgrey._wrappers.trajectory import Trajectory

DEFAULT_OVER = ("background", "initial")
MANY_MINIMA = 16  # a hyperparameter screened at this many points gets several starts


def _fit_loss(model: Model, estimate: Estimate, series: Series, loss: Loss) -> Float[Array, ""]:
    value = score(loss, series.x, model.fitted(estimate.theta, series), series.mask, series)
    return jnp.where(failed(estimate.reason) | jnp.isnan(value), jnp.inf, value)


def _with_initial(model: Model, eta: Any) -> Model:
    return eqx.tree_at(lambda m: m.initial, model, eta, is_leaf=lambda v: isinstance(v, str))


class Problem(NamedTuple):
    """What is minimised. With `anchored`, the model's initial value is first made a number: that of its own fit."""

    chosen: tuple[Slot, ...]
    loss: Loss
    anchored: bool

    def posed(self, model: Model, rows: Rows) -> tuple[Model, Observed]:
        """The model whose leaves the slots index, and the series."""
        observed = observe(rows, model.lags)
        if self.anchored:
            eta = model.params(model.estimate(observed.series).theta, observed.series).eta
            model = _with_initial(model, jnp.where(jnp.isfinite(eta), eta, 0))
        return model, observed

    def space(self, model: Model, series: Series) -> Space:
        """Around the model's own values."""
        sd = root(series.variance(series.scaled))
        return Space(self.chosen, jax.tree.leaves(model), jnp.where(sd > 0, sd, 1) * series.scale)

    def loss_at(self, values: dict[int, Array], model: Model, series: Series) -> Float[Array, ""]:
        """In working units; infinite if the fit fails."""
        trial = with_leaves(model, values)
        return _fit_loss(trial, trial.checked_estimate(series), series, self.loss)


def _reported(loss: Loss, value: Float[Array, ""], observed: Observed) -> Float[Array, ""]:
    usable = ~failed(observed.reason) & jnp.isfinite(value)
    return jnp.where(usable, in_caller_units(loss, value, observed.series), jnp.nan)


def _search_task(model: Model, rows: Rows, problem: Problem, optimizer: Optimizer, steps: int, starts: int) -> Outcome:
    """The values, their loss and the first loss, with no derivative; and whether the search converged."""
    model, observed = problem.posed(model, rows)
    space = problem.space(model, observed.series)
    loss_at, trials = functools.partial(problem.loss_at, model=model, series=observed.series), space.trials()
    candidates = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), space.start(), jax.vmap(space.values)(trials))
    levels = lax.map(loss_at, candidates)
    found = search(lambda z: loss_at(space.values(z)), trials, levels[1:], optimizer, steps, starts)
    best, values = select(found.loss < levels[0], (found.loss, space.values(found.z)), (levels[0], space.start()))
    losses = (_reported(problem.loss, value, observed) for value in (best, levels[0]))
    return Outcome(((values, *losses), found.converged & ~failed(observed.reason)), flag(False, Reason.OK))


def _optimum(problem: Problem, found: PyTree, args: tuple[Model, Rows]) -> PyTree:
    """What the search found, as a function of the model and the data."""
    if problem.loss in KINKED:
        raise TypeError(
            f"refine has no derivative with loss={problem.loss!r}, whose minimum lies at a kink; use a smooth loss"
        )

    def objective(z: Array, args: tuple[Model, Series]) -> Array:
        return problem.loss_at(problem.space(*args).values(z), *args)

    def results(model: Model, rows: Rows, values: dict[int, Array]) -> PyTree:
        model, observed = problem.posed(model, rows)
        space, args = problem.space(model, observed.series), (model, observed.series)
        # At a bound the map from coordinates is flat, which holds a value there.
        values = space.values(following(objective, lax.stop_gradient(space.coordinates(values)), args, None))
        losses = (problem.loss_at(point, *args) for point in (values, space.start()))
        return values, *(_reported(problem.loss, loss, observed) for loss in losses)

    return isolate(results, lambda result: jnp.isnan(result[1]), *args, found[0])


def _derivative_task(model: Model, rows: Rows, problem: Problem) -> Outcome:
    assert rows.held is not None
    args = jax.tree.map(jnp.asarray, (model, rows.replace(held=None)))
    found = with_derivative_of(functools.partial(_optimum, problem), rows.held.params, args)
    return Outcome(found, flag(False, Reason.OK))


def _trajectory_task(model: Trajectory, rows: Rows) -> Outcome:
    def results(model: Trajectory, rows: Rows) -> PyTree:
        observed = observe(rows, model.lags)
        estimate, converged = model.search(observed.series)
        fits = (model, estimate), (model.model, model.model.checked_estimate(observed.series))
        best, first = (_reported("mse", _fit_loss(one, found, observed.series, "mse"), observed) for one, found in fits)
        return (estimate.theta.own, best, first), converged & ~jnp.isnan(best)

    found = isolate(results, lambda result: jnp.isnan(result[0][1]), model, jax.tree.map(jnp.asarray, rows))
    return Outcome(found, flag(False, Reason.OK))


def _searched(model: Model, panel: Panel, problem: Problem, *options: Any) -> tuple[PyTree, Any]:
    """The search's results. Their derivative is a task of its own, so that a gradient does not search again."""
    fixed, data = jax.tree.map(lambda a: lax.stop_gradient(a) if is_traced(a) else a, (model, panel))
    found, converged = run((_search_task, problem, *options), fixed, data, "refine", costly=True).values
    if is_traced((model, panel)):
        found = run((_derivative_task, problem), model, panel, held=Held(None, None, found)).values
    return found, converged


def _finish(model: Model, panel: Panel, found: PyTree, converged: Any) -> Fit:
    values, *rest = deliver((*found, converged), panel)
    named: dict[str, list[Any]] = {}
    for slot in slots(model):
        if slot.leaf in values:
            named.setdefault(slot.name, []).append(values[slot.leaf])
    refinement = Refinement(
        {name: found[0] if len(found) == 1 else tuple(found) for name, found in named.items()}, *rest
    )
    fit = fit_panel(model, panel, refinement)
    report(fit._reason)
    return fit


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
    """Fit each series with hyperparameters of its own, chosen by gradient to minimise the error of its fitted values.

    The result is never worse than the model as given. `fit.refinement` reports what was found. Derivatives follow the
    optimum as the data or the other hyperparameters move, and are NaN for a series whose search did not reach one.

    Args:
        over: names of hyperparameters, such as `"background"`, `"initial"`, `"power"`, `"order"`, `"exponent"`,
            `"period"`, `"width"`, or `"basis"` for the numbers in a `Basis`. The default takes whichever of its two the
            model has. A background with one value an interval is refined as such. `"all"` fits every parameter to the
            trajectory: see `Trajectory`.
        optimizer: any Optax optimiser. It sees coordinates and a loss of order one, whatever the units. The default
            is BFGS, which needs no learning rate.
        steps: the most steps from each start: 100 by default, or 300 with an `optimizer`.
        loss: `"mse"`, `"rmse"`, `"mae"`, `"mape"`, `"smape"`, `"mase"`, or a JAX function `loss(actual, fitted)` of
            one observation, whose mean is minimised.
        bounds: `(low, high)` by name, in place of the default ranges.
        starts: how many of the best screened points to descend from: by default 1, or 3 where minima are many.
    """
    model = check_model(model)
    panel = read_panel(model, x, t, exog)
    steps = whole("steps", (100 if optimizer is None else 300) if steps is None else steps, 1)
    names = read_names(over)
    if names == ("all",):
        if (optimizer, loss, bounds, starts) != (None, "mse", None, None):
            raise ValueError(
                'over="all" is Levenberg-Marquardt on the squared error: it takes no optimizer, loss, bounds or starts'
            )
        inner: Model = model.model if isinstance(model, Trajectory) else model
        trajectory = Trajectory(inner, steps)
        return _finish(trajectory, panel, *run((_trajectory_task,), trajectory, panel, "refine", costly=True).values)

    model, anchored = exposing(model, names), "initial" in names and hasattr(model, "initial")
    # A value found for each series needs its own last axis, or the batch would be read as that axis.
    leaves, own = jax.tree.leaves(model), [slot.leaf for slot in slots(model) if slot.rank and slot.name in names]
    model = with_leaves(model, {i: namespace(leaves[i]).atleast_1d(leaves[i]) for i in own})
    numeric = _with_initial(model, np.zeros(model.outputs or ())) if anchored else model
    if over is DEFAULT_OVER:
        names = tuple(name for name in names if any(slot.name == name for slot in slots(numeric))) or names
    problem = Problem(choose_slots(numeric, names, bounds), check_objective(loss, model.outputs), anchored)
    if starts is None:
        starts = 3 if any(slot.search.trials >= MANY_MINIMA for slot in problem.chosen) else 1
    optimizer = bfgs() if optimizer is None else check_optimizer(optimizer)
    found, converged = _searched(model, panel, problem, optimizer, steps, whole("starts", starts, 1, 64))
    return _finish(with_leaves(numeric, found[0]), panel, found, converged)
