"""Hyperparameters shared by a panel, chosen to minimise its rolling-origin forecast error."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxgrey._model.hyperparameters import slots, with_leaves
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import AnyModel, Model, check_model
from jaxgrey._model.status import failed
from jaxgrey._model.types import Data
from jaxgrey._numerics.guards import all_finite
from jaxgrey._runtime.traced import inside_jit
from jaxgrey._runtime.workers import progress_bar
from jaxgrey._tuning.backtest import Origins, forecast_from, over_origins
from jaxgrey._tuning.losses import Loss, check_loss, in_caller_units, score
from jaxgrey._tuning.optimisers import Optimizer, annealed_adam, check_optimizer, take_step
from jaxgrey._tuning.space import Space, choose_slots
from jaxgrey._verbs.intake import is_traced, read_panel
from jaxgrey._verbs.panel import Panel
from jaxgrey._verbs.report import report
from jaxgrey._verbs.rows import Rows
from jaxgrey._verbs.run import run
from jaxgrey._verbs.task import Outcome

LEARNING_RATE = 0.1


def _task(model: Model, rows: Rows, tuned: tuple[int, ...], origins: Origins, loss: Loss) -> Outcome:
    """The loss and its gradient, summed over a series' usable windows, and the number of those."""

    def window_loss(values: dict[int, Array], cutoff: Array) -> tuple[Array, Array]:
        window = forecast_from(with_leaves(model, values), rows, cutoff, origins)
        seen = ~jnp.isnan(window.actual).any(1)
        value = in_caller_units(loss, score(loss, window.actual, window.forecast, seen, window.train), window.train)
        return value, seen.any() & ~failed(window.reason)

    def each(cutoff: Array) -> Any:
        leaves = jax.tree.leaves(model)
        (value, usable), gradient = jax.value_and_grad(window_loss, has_aux=True)({i: leaves[i] for i in tuned}, cutoff)
        usable &= all_finite((value, gradient))
        return jax.tree.map(lambda a: jnp.where(usable, a, 0), (value, gradient, jnp.ones_like(value)))

    windows, wrong = over_origins(each, rows, origins)
    return Outcome(jax.tree.map(lambda a: a.sum(0), windows), wrong)


class _Objective:
    """The panel's mean loss. It remembers the best values that it has been asked about."""

    def __init__(self, model: Model, panel: Panel, task: tuple[Any, ...], start: dict[int, Any]):
        self.model, self.panel, self.task = model, panel, task
        self.best, self.lowest, self.windows = start, np.inf, 0.0
        self.first = self(start)[0]

    def __call__(self, values: dict[int, Any]) -> tuple[float, dict[int, np.ndarray]]:
        values = jax.tree.map(np.asarray, values)
        sums, wrong, _ = run(self.task, with_leaves(self.model, values), self.panel, costly=True)
        report(wrong)
        axes = tuple(range(len(self.panel.batch)))
        total, gradient, windows = jax.tree.map(lambda a: np.sum(np.asarray(a, np.float64), axes), sums)
        self.windows = self.windows or windows
        if not self.windows:
            raise ValueError("no series has a window that can be fitted; use a shorter horizon or longer series")
        # Values that make windows fail must not win by losing the hard ones.
        mean = total / windows if windows >= self.windows else np.inf
        if mean < self.lowest:
            self.best, self.lowest = values, mean
        return float(mean), jax.tree.map(lambda a: a / self.windows, gradient)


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
    loss: Loss = "mase",
    optimizer: Optimizer | None = None,
    steps: int = 100,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> AnyModel:
    """The model with hyperparameters that suit the whole panel, learnt by gradient on the errors of a `backtest`.

    The result's loss on those windows is never above the given model's. Windows that cannot be fitted are left out.

    Args:
        over: names of hyperparameters. By default, all that are numbers in the model, except an initial value.
        horizon, windows, step, window: as in `backtest`.
        loss, bounds: as in `refine`. The default loss, MASE, gives series of any size an equal say.
        optimizer: an Optax optimiser without a line search. The default is Adam with a decaying rate.
        steps: how many updates; each is one pass over the panel.
    """
    model = check_model(model)
    panel, origins = read_panel(model, x, t, exog), Origins.checked(horizon, windows, step, window)
    if is_traced((model, panel)) or inside_jit():
        raise TypeError("tune runs its own loop, so it cannot be traced; differentiate through jg.backtest instead")
    chosen = choose_slots(model, model.tunable if over is None else over, bounds)
    leaves, steps = jax.tree.leaves(model), whole("steps", steps, 1)
    if own := [slot.name for slot in slots(model) if slot in chosen and np.ndim(leaves[slot.leaf]) > slot.rank]:
        raise ValueError(f"tune learns values that all series share, but {own[0]} has one for each series")
    optimizer = annealed_adam(LEARNING_RATE, steps) if optimizer is None else check_optimizer(optimizer)
    task = (_task, tuple(slot.leaf for slot in chosen), origins, check_loss(loss))

    with jax.enable_x64(True), progress_bar("tune", steps) as bar:
        space = Space(chosen, [jnp.asarray(leaf, float) for leaf in leaves])
        objective, values_at = _Objective(model, panel, task, space.start()), jax.jit(space.values)
        level, z = min(((objective(values_at(z))[0], z) for z in space.trials()), key=lambda pair: pair[0])
        unit = abs(level) if 0 < abs(level) < np.inf else 1.0

        @jax.jit
        def update(z: Array, state: Any, value: float, gradient: dict[int, Array]) -> tuple[Array, Any]:
            (pulled,) = jax.vjp(space.values, z)[1](gradient)
            return take_step(optimizer, z, state, jnp.asarray(value / unit), pulled / unit, _no_line_search)

        state = optimizer.init(z)
        for _ in range(steps):
            z, state = update(z, state, *objective(values_at(z)))
            bar.update()
        objective(values_at(z))
    return with_leaves(model, objective.best)


def _no_line_search(*_: Any, **__: Any) -> None:
    raise TypeError("tune cannot run a line search; pass linesearch=None, or use an optimiser such as optax.adam")
