"""Hyperparameters chosen for each series, to minimise the error of its fit."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxgrey._model.hyperparameters import Slot, slots, with_leaves
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import Estimate, Model, Parameters, check_model
from jaxgrey._model.series import Series
from jaxgrey._model.status import Reason, failed, flag
from jaxgrey._model.types import Data
from jaxgrey._numerics.guards import root
from jaxgrey._numerics.loops import select
from jaxgrey._tuning.losses import Loss, check_loss, in_caller_units, score
from jaxgrey._tuning.optimisers import Optimizer, bfgs, check_optimizer, take_step
from jaxgrey._tuning.space import Space, choose_slots
from jaxgrey._verbs.intake import read_panel
from jaxgrey._verbs.panel import Panel, namespace
from jaxgrey._verbs.refinement import Refinement
from jaxgrey._verbs.report import report
from jaxgrey._verbs.result import Fit, fit_panel
from jaxgrey._verbs.rows import Rows, observe
from jaxgrey._verbs.run import deliver, run
from jaxgrey._verbs.task import Outcome
from jaxgrey._verbs.tasks import fit_task
from jaxgrey._wrappers.trajectory import Trajectory

DEFAULT_OVER = ("background", "initial")
PATIENCE = 3  # steps without a change in the loss that count as convergence
MANY_MINIMA = 16  # a hyperparameter screened at this many points gets several starts


def _fit_loss(model: Model, estimate: Estimate, series: Series, loss: Loss) -> Float[Array, ""]:
    value = score(loss, series.x, model.fitted(estimate.theta, series), series.mask, series)
    return jnp.where(failed(estimate.reason) | jnp.isnan(value), jnp.inf, value)


def _descend(
    objective: Callable[[Array], Array], z: Array, level: Array, optimizer: Any, steps: int
) -> tuple[Array, ...]:
    """The best loss and point seen from one start, whose loss is `level`, and whether the search came to rest."""
    eps = float(jnp.finfo(z.dtype).eps)
    unit = jnp.where(level == 0, 1, jnp.abs(level))

    def relative(z: Array) -> Array:  # so that no learning rate depends on the units
        return objective(z) / unit

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, still, last, z, state, best = carry
        if len(z) <= 3:  # forward mode is the cheaper for so few
            value, gradient = jax.vmap(lambda v: jax.jvp(relative, (z,), (v,)), out_axes=(None, 0))(
                jnp.eye(len(z), dtype=z.dtype)
            )
        else:
            value, gradient = jax.value_and_grad(relative)(z)
        best = select(value < best[0], (value, z), best)
        still = jnp.where(jnp.abs(value - last) <= eps**0.5 * jnp.abs(best[0]) + eps, still + 1, 0)
        moved, state = take_step(optimizer, z, state, value, jnp.nan_to_num(gradient, posinf=0, neginf=0), relative)
        return count + 1, still, value, moved, state, best

    def going(carry: tuple[Any, ...]) -> Array:
        return (carry[0] < steps) & (carry[1] < PATIENCE) & jnp.isfinite(level)

    never = jnp.asarray(jnp.inf, z.dtype)
    _, still, _, _, _, (value, z) = lax.while_loop(going, step, (0, 0, never, z, optimizer.init(z), (never, z)))
    return value * unit, z, jnp.asarray(still >= PATIENCE)


def _report(
    loss: Loss, values: Any, best: Array, first: Array, converged: Array, series: Series, reason: Array
) -> Outcome:
    usable = ~failed(reason)
    best, first = (
        jnp.where(usable & jnp.isfinite(v), in_caller_units(loss, v, series), jnp.nan) for v in (best, first)
    )
    return Outcome((values, best, first, converged & usable), flag(False, Reason.OK))


def _search_task(
    model: Model, rows: Rows, chosen: tuple[Slot, ...], loss: Loss, optimizer: Any, steps: int, starts: int
) -> Outcome:
    model, rows = lax.stop_gradient((model, rows))
    observed = observe(rows, model.lags)
    series = observed.series
    spread = root(series.variance(series.scaled))
    space = Space(chosen, jax.tree.leaves(model), jnp.where(spread > 0, spread, 1) * series.scale)

    def loss_at(values: dict[int, Array]) -> Array:
        trial = with_leaves(model, values)
        return _fit_loss(trial, trial.checked_estimate(series), series, loss)

    def objective(z: Array) -> Array:
        return loss_at(space.values(z))

    trials = space.trials()
    candidates = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), space.start(), jax.vmap(space.values)(trials))
    levels = lax.map(loss_at, candidates)
    first, levels = levels[0], levels[1:]
    # Neighbouring trials share a valley, so only the floor of each is a start. Row 0 is not part of a grid.
    left, right = (
        jnp.pad(levels[1:-1], (2, 0), constant_values=jnp.inf),
        jnp.pad(levels[2:], 1, constant_values=jnp.inf),
    )
    floors = jnp.where((levels <= left[: len(levels)]) & (levels <= right[: len(levels)]), levels, jnp.inf)

    def from_next_start(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], None]:
        remaining, best = carry
        i = jnp.argmin(remaining)
        found = _descend(objective, trials[i], remaining[i], optimizer, steps)
        return (
            jnp.where(jnp.arange(len(trials)) == i, jnp.inf, remaining),
            select(found[0] < best[0], found, best),
        ), None

    nothing = (jnp.asarray(jnp.inf, first.dtype), trials[0], jnp.asarray(False))
    (_, (best, z, converged)), _ = lax.scan(from_next_start, (floors, nothing), length=starts)
    best, values = select(best < first, (best, space.values(z)), (first, space.start()))
    return _report(loss, values, best, first, converged, series, observed.reason)


def _trajectory_task(model: Trajectory, rows: Rows) -> Outcome:
    model, rows = lax.stop_gradient((model, rows))
    observed = observe(rows, model.lags)
    series = observed.series
    estimate, converged = model.search(series)
    first = _fit_loss(model.model, model.model.checked_estimate(series), series, "mse")
    best = _fit_loss(model, estimate, series, "mse")
    return _report("mse", estimate.theta[0], best, first, converged & jnp.isfinite(best), series, observed.reason)


def _with_numeric_initial(model: Model, panel: Panel) -> Model:
    """The same fit, anchored by each series' own initial value."""
    eta = run((fit_task,), model, panel).values[1].eta
    eta = lax.stop_gradient(eta) if isinstance(eta, jax.Array) else eta
    xp = namespace(eta)
    return eqx.tree_at(
        lambda m: m.initial, model, xp.where(xp.isnan(eta), 0, eta), is_leaf=lambda v: isinstance(v, str)
    )


def _finish(model: Model, panel: Panel, outcome: Outcome) -> Fit:
    values, *rest = deliver(outcome.values, panel)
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

    The result is never worse than the model as given. `fit.refinement` reports what was found.

    Args:
        over: names of hyperparameters, such as `"background"`, `"initial"`, `"power"`, `"order"`, `"exponent"`,
            `"period"` or `"width"`. The default takes whichever of its two the model has. A background with one
            value an interval is refined as such. `"all"` fits every parameter to the trajectory: see `Trajectory`.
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
    names = (over,) if isinstance(over, str) else tuple(over)
    if names == ("all",):
        if (optimizer, loss, bounds, starts) != (None, "mse", None, None):
            raise ValueError(
                'over="all" is Levenberg-Marquardt on the squared error: it takes no optimizer, loss, bounds or starts'
            )
        inner: Model = model.model if isinstance(model, Trajectory) else model
        trajectory = Trajectory(inner, steps)
        return _finish(trajectory, panel, run((_trajectory_task,), trajectory, panel, "refine", costly=True))

    if "initial" in names and hasattr(model, "initial"):
        model = _with_numeric_initial(model, panel)
    if over is DEFAULT_OVER:
        names = tuple(name for name in names if any(slot.name == name for slot in slots(model))) or names
    chosen = choose_slots(model, names, bounds)
    if starts is None:
        starts = 3 if any(slot.search.trials >= MANY_MINIMA for slot in chosen) else 1
    # A value found for each series needs its own last axis, or the batch would be read as that axis.
    leaves = jax.tree.leaves(model)
    model = with_leaves(model, {s.leaf: namespace(leaves[s.leaf]).atleast_1d(leaves[s.leaf]) for s in chosen if s.rank})
    optimizer = bfgs() if optimizer is None else check_optimizer(optimizer)
    task = (_search_task, chosen, check_loss(loss), optimizer, steps, whole("starts", starts, 1, 64))
    outcome = run(task, model, panel, "refine", costly=True)
    return _finish(with_leaves(model, outcome.values[0]), panel, outcome)
