"""`tune`, which chooses hyperparameters that a whole panel shares, by minimising its rolling-origin forecast error."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.types import Data, Values, is_traced
from jaxgrey._intake.call import read_panel
from jaxgrey._model.hyperparameters import Slot, exposing, with_leaves
from jaxgrey._model.losses import Loss, in_caller_units, score
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import AnyModel, Model, check_model
from jaxgrey._model.refinement import Chosen, sightings
from jaxgrey._model.report import warn
from jaxgrey._model.sources import FROM_DATA
from jaxgrey._model.status import Reason, failed, flag
from jaxgrey._numerics.guards import all_finite
from jaxgrey._runtime.devices import default_device, devices_for
from jaxgrey._runtime.panels import over_series
from jaxgrey._runtime.settings import inside_jit, using
from jaxgrey._runtime.workers import progress_bar
from jaxgrey._tuning import optimisers
from jaxgrey._tuning.descent import PATIENCE
from jaxgrey._tuning.space import Space, choose_slots, read_names
from jaxgrey._verbs.ahead import predict
from jaxgrey._verbs.backtest import Origins, windows_of
from jaxgrey._verbs.pooling import with_past_pools

LEARNING_RATE = 0.1
# An optimiser with a line search stops when several steps together reduce the loss by less than this fraction.
LEAST_GAIN = 1e-7
# New values must win on about this many older windows, by this many standard errors.
CHECKS, MARGIN = 6, 1.0


def _window_loss(model: Model, rows: Panel, actual: Array, tuned: tuple[int, ...], loss: Loss) -> Outcome:
    """The loss of one window, its gradient in the `tuned` leaves, and one. All are zero if it cannot be scored."""

    def scored(values: dict[int, Array]) -> tuple[Float[Array, ""], Bool[Array, ""]]:
        found = predict(with_leaves(model, values), rows, FROM_DATA, len(actual))
        train, seen = found.observed.series, ~jnp.isnan(actual).any(1)
        value = in_caller_units(loss, score(loss, actual, found.values, seen, train), train.scale)
        return value, seen.any() & ~failed(found.reason)

    (value, usable), gradient = jax.value_and_grad(scored, has_aux=True)({i: model._parts.leaves[i] for i in tuned})
    usable &= all_finite((value, gradient))
    sums = jax.tree.map(lambda a: jnp.where(usable, a, 0), (value, gradient, jnp.ones_like(value)))
    return Outcome(sums, flag(False, Reason.OK))


@functools.partial(jax.jit, static_argnums=0)
def _values(chosen: tuple[Slot, ...], leaves: list[Array], z: Float[Array, " k"]) -> dict[int, Array]:
    return Space(chosen, leaves).values(z)


@functools.partial(jax.jit, static_argnums=0)
def _pulled(chosen: tuple[Slot, ...], leaves: list[Array], z: Array, gradient: dict[int, Array]) -> Float[Array, " k"]:
    """Convert a gradient with respect to the hyperparameters into a gradient with respect to the coordinates z."""
    return jax.vjp(Space(chosen, leaves).values, z)[1](gradient)[0]


@functools.partial(jax.jit, static_argnums=0)
def _starts(chosen: tuple[Slot, ...], leaves: list[Array]) -> tuple[dict[int, Array], Float[Array, "trials k"]]:
    space = Space(chosen, leaves)
    return space.start(), space.trials()


_step = jax.jit(optimisers.take_step, static_argnums=(0, 5))


class _Objective:
    """The function that `tune` minimises: the panel's mean loss, divided by its value at the best starting point.

    It remembers the best hyperparameters that it has evaluated in `best`, and their mean loss in `lowest`.
    """

    def __init__(self, sums: Callable[[dict[int, np.ndarray]], PyTree], chosen: tuple[Slot, ...], leaves: list[Any]):
        self.sums, self.space = sums, (chosen, [np.asarray(leaf, float) for leaf in leaves])
        self.best, trials = jax.device_get(_starts(*self.space))
        self.lowest, self.windows, self.unit = np.inf, 0.0, 1.0
        self._last: tuple[bytes, Any] = b"", None
        self._at_values(self.best)
        level, self.start = min(((self(z)[0], z) for z in trials), key=lambda pair: pair[0])
        self.unit = abs(level) if 0 < abs(level) < np.inf else 1.0

    def _at_values(self, values: dict[int, np.ndarray]) -> tuple[np.float64, dict[int, np.ndarray]]:
        """Make one pass over the panel, and return the mean loss and its gradient with respect to these values."""
        total, gradient, windows = self.sums(values)
        self.windows = self.windows or windows
        if not self.windows:
            raise ValueError("no series has a window that can be fitted; use a shorter horizon or longer series")
        # Values that can score fewer windows than the starting values get an infinite loss. Otherwise they could lower
        # the mean just by failing on the hardest windows.
        mean = total / windows if windows >= self.windows else np.float64(np.inf)
        if mean < self.lowest:
            self.best, self.lowest = values, mean
        return mean, jax.tree.map(lambda a: a / self.windows, gradient)

    def __call__(self, z: Float[Values, " k"]) -> tuple[np.float64, Float[np.ndarray, " k"]]:
        """Return the scaled loss and its gradient at coordinates z. The latest result is cached."""
        if (key := np.asarray(z).tobytes()) != self._last[0]:
            with jax.disable_jit(False):
                value, gradient = self._at_values(jax.device_get(_values(*self.space, np.asarray(z))))
                self._last = key, (value, np.asarray(_pulled(*self.space, np.asarray(z), gradient)))
        return self._last[1][0] / self.unit, self._last[1][1] / self.unit

    def line_search_step(self, optimizer: optimisers.Optimizer, z: Array, state: Any) -> tuple[Array, Any]:
        """Take one step with an optimiser that evaluates the loss itself.

        The step is not compiled, so that each evaluation can be an ordinary pass over the panel on the host.
        """
        function = jax.custom_jvp(lambda z: jnp.asarray(self(z)[0]))
        function.defjvp(lambda primals, tangents: (function(*primals), jnp.sum(self(*primals)[1] * tangents[0])))
        value, gradient = map(jnp.asarray, self(z))
        with jax.disable_jit():
            return optimisers.take_step(optimizer, z, state, value, gradient, function)


def _wins(old: np.ndarray, scored: np.ndarray, new: np.ndarray, still: np.ndarray) -> bool:
    """Whether new losses beat the old by more than chance. A shock may hit all series, so each origin counts once."""
    counts = scored.reshape(len(old), -1).sum(1)
    gains = (scored * (old - new)).reshape(len(old), -1).sum(1)[counts > 0] / counts[counts > 0]
    return bool(len(gains) and np.all(still >= scored) and gains.mean() > MARGIN * gains.std() / len(gains) ** 0.5)


def tune(
    model: AnyModel,
    x: Data,
    over: str | Sequence[str] | None = None,
    horizon: int = 3,
    *,
    t: Data | None = None,
    exog: Data | None = None,
    windows: int = 3,
    step: int = 1,
    window: int | None = None,
    future_exog: Model | None = None,
    loss: Loss = "mase",
    optimizer: optimisers.Optimizer | None = None,
    steps: int = 100,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> AnyModel:
    """Learn one set of hyperparameters for a whole panel, by gradient descent on the forecast errors of a `backtest`.

    The new values must then beat the given ones on older windows, or on every third series if there are none. If they
    do not, the model is returned as it was, with a warning. Windows that cannot be fitted are left out. To choose
    different values for each series, use `refine` instead.

    Args:
        model: any model, such as `jg.Auto()`.
        x: the series, `(..., n)` or `(..., n, d)`, or a list of them, with NaN for a gap.
        over: the names of the hyperparameters to learn, as in `refine`. The default is `model.traits.tunable`, which is
            usually every hyperparameter that is a number in the model, except an initial value and the numbers inside a
            function.
        horizon: how many rows each window forecasts.
        t: the times of x, `(n,)` or one row for each series. By default 1, 2, 3 and so on.
        exog: the drivers, if the model uses any, `(..., n, p)`.
        windows: the number of forecast origins in each series.
        step: the number of rows between successive origins.
        window: how many rows before each origin to fit on. By default, all of them.
        future_exog: a model that forecasts the drivers from each origin. By default their future values are known.
        loss: the loss to minimise: a name or a JAX function, as in `refine`. The default, MASE, is free of scale, so
            large and small series count equally.
        optimizer: an Optax optimiser. The default is Adam with a decaying learning rate.
        steps: the number of updates. Each makes one pass over the panel, or several if the optimiser has a line search.
        bounds: a dict from the name of a hyperparameter to the range `(low, high)` that replaces its default range.

    Returns:
        A copy of the model, with the values that were learnt.

    Examples:
        >>> panel = np.outer([1, 2, 3], 1.5 ** np.arange(8))
        >>> round(float(jg.tune(jg.Grey(), panel, "background", horizon=1).background), 2)
        0.53
    """
    model = check_model(model)
    panel = x if isinstance(x, Panel) else read_panel(model, x, t, exog)  # a frame's series have been checked
    origins = Origins.checked(horizon, windows, step, window)
    if is_traced((model, panel)) or inside_jit():
        raise TypeError("tune runs its own loop, so it cannot be traced; differentiate through jg.backtest instead")
    names = model.traits.tunable if over is None else read_names(over)
    exposed: Model = exposing(model, names)
    chosen, leaves, steps = choose_slots(exposed, names, bounds), jax.tree.leaves(model), whole("steps", steps, 1)
    if own := [slot.name for slot in chosen if np.ndim(leaves[slot.leaf]) > slot.rank]:
        raise ValueError(f"tune learns values that all series share, but {own[0]} has one for each series")
    optimizer = (
        optimisers.annealed_adam(LEARNING_RATE, steps) if optimizer is None else optimisers.check_optimizer(optimizer)
    )

    # The windows that are tuned on are the newest. Older ones check the result, on the values before all their targets.
    older = CHECKS + -(-origins.horizon // origins.step)
    rows, actual, cutoff, late = windows_of(model, panel, origins._replace(windows=older + windows), future_exog)
    exposed, callers = with_past_pools(exposed, panel, cutoff, origins.window), default_device()
    actual, cutoff = np.where(late[..., None, None], np.nan, actual), np.asarray(cutoff)
    targets = (cutoff[..., None] + np.arange(1, origins.horizon + 1))[..., None]
    options: dict[str, Any] = {
        "tuned": tuple(one.leaf for one in chosen),
        "loss": optimisers.check_objective(loss, model.outputs),
    }

    def losses(values: dict[int, np.ndarray], scored: np.ndarray, first: int = 0) -> PyTree:
        """The results of `_window_loss` for the windows from the `first` on, at the targets that are `scored`."""
        own, some = jax.tree.map(lambda a: a[first:] if np.shape(a)[: late.ndim] == late.shape else a, (exposed, rows))
        with using(default_device=callers):
            known = np.where(scored, actual, np.nan)[first:]
            return over_series(_window_loss, with_leaves(own, values), some, known, costly=True, **options).values

    def sums(values: dict[int, np.ndarray]) -> PyTree:
        each = losses(values, ~held_out, older)
        return jax.tree.map(lambda a: np.asarray(a, np.float64).sum(tuple(range(late.ndim))), each)

    given = {one.leaf: np.asarray(leaves[one.leaf]) for one in chosen}
    held_out = targets <= cutoff[older, ..., None, None]
    if not (before := losses(given, held_out))[2].any():  # the series are too short, so hold out some of them
        held_out = np.arange(cutoff[0].size).reshape(*panel.batch, 1, 1) % 3 == 2
        before = losses(given, held_out)

    # The optimiser updates only a few numbers, so it runs in float64 on the device that is used for small jobs,
    # whichever device handles the panel.
    small = devices_for(np.dtype(np.float64))[0]

    with using(enable_x64=True, default_device=small), progress_bar("tune", steps) as bar:
        objective = _Objective(sums, chosen, leaves)
        z = jnp.asarray(objective.start)
        lowest: list[float] = []
        state = optimizer.init(z)
        for _ in range(steps):
            if not optimisers.searches_line(optimizer):
                z, state = _step(optimizer, z, state, *objective(z), None)
            elif len(lowest) >= PATIENCE and lowest[-PATIENCE] - objective.lowest <= LEAST_GAIN * objective.unit:
                break
            else:
                lowest.append(objective.lowest)
                z, state = objective.line_search_step(optimizer, z, state)
            bar.update()
        objective(z)
    after = losses(objective.best, held_out)
    if not _wins(*(np.asarray(own[k], np.float64) for own in (before, after) for k in (0, 2))):
        warn("tune kept the values that it was given, since others did no better on the windows that it held out")
        return model
    return with_leaves(model, {leaf: Chosen(value, sightings(panel.x)) for leaf, value in objective.best.items()})
