"""On an evenly spaced axis, the forecast for a time is that of its own step, whatever other times are asked for."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxgrey._data.series import Future, Series, whole_steps
from jaxgrey._numerics.order import count_below, take


class Placed(NamedTuple):
    """Future times on the grid of a series' axis.

    Attributes:
        steps: the whole steps from the last observation to each; zero on an uneven axis.
        exact: whether each lies on the grid.
        skips: whether each lies on the grid, and the time asked for before it is not the one before it there.
    """

    steps: Float[Array, " horizon"]
    exact: Bool[Array, " horizon"]
    skips: Bool[Array, " horizon"]

    @staticmethod
    def of(series: Series, future: Future) -> "Placed":
        """For a future that has a `grain`."""
        assert future.grain is not None
        steps, exact = whole_steps(future.t - series.t[-1], future.grain, series.caller_time(future.t))
        follows = jnp.pad(exact[:-1], (1, 0), constant_values=True) & (jnp.diff(steps, prepend=0 * steps[:1]) == 1)
        return Placed(steps, exact, exact & ~follows)

    @property
    def furthest(self) -> Float[Array, ""]:
        """The most steps to a time on the grid."""
        return jnp.where(self.exact, self.steps, 0).max()


def _pairs(series: Series, future: Future, placed: Placed) -> tuple[Future, Int[Array, " horizon"]]:
    """Each time after the one a step before it, and where it then stands."""
    last, grain = series.t[-1], jnp.asarray(future.grain)
    ends = jnp.where(placed.exact, future.t, last + placed.steps * grain)
    apart = jnp.diff(placed.steps, prepend=0 * placed.steps[:1]) > 1
    starts = jnp.where(apart, ends - grain, jnp.concatenate([last[None], ends[:-1]]))
    drivers = jax.tree.map(lambda rows: jnp.repeat(rows, 2, 0), future.drivers)
    return Future(jnp.stack([starts, ends], 1).reshape(-1), drivers, False), 2 * jnp.arange(len(ends)) + 1


def _every_step(series: Series, future: Future, placed: Placed) -> tuple[Future, Int[Array, " horizon"]]:
    """The grid up to the last time asked for, which then repeats, and where each time stands on it."""
    steps = jnp.minimum(jnp.arange(1, future.reach + 1, dtype=future.t.dtype), placed.furthest)
    following = jnp.minimum(count_below(placed.steps, steps), len(future.t) - 1)
    t, own, exact, drivers = jax.tree.map(
        lambda rows: take(rows, following), (future.t, placed.steps, placed.exact, future.drivers)
    )
    t = jnp.where(exact & (own == steps), t, series.t[-1] + steps * jnp.asarray(future.grain))
    return Future(t, drivers, False), jnp.clip(placed.steps - 1, 0, future.reach - 1).astype(jnp.int32)


def by_own_step(
    predict: Callable[[Future], Float[Array, "m d"]], series: Series, future: Future, stepped: bool
) -> Float[Array, "horizon d"]:
    """The forecast, from a function whose value for a time depends on the one before or, if `stepped`, on all before.

    A step that is skipped takes the drivers of the next time asked for. Times off the grid are predicted as they are.
    """
    as_asked = Future(future.t, future.drivers, future.even)
    if future.grain is None or (stepped and not future.reach):
        return predict(as_asked)
    placed = Placed.of(series, future)
    filled, rows = (_every_step if stepped else _pairs)(series, future, placed)
    own = take(predict(filled), rows) if stepped else predict(filled)[1::2]
    return own if future.aligned else jnp.where(placed.exact[:, None], own, predict(as_asked))


def held_out(series: Series, stop: Int[Array, ""], horizon: int) -> tuple[Series, Future, Float[Array, "horizon d"]]:
    """The observations before a row, and the times and values of those from it on. The last value repeats."""
    actual = take(series.x, jnp.clip(stop + jnp.arange(horizon, dtype=stop.dtype), 0, len(series.t) - 1))
    future = series.ahead(stop, horizon)
    if not series.even:
        widths = jnp.diff(series.t)
        on_grid = jnp.all(whole_steps(widths, series.step, series.caller_time(series.t[1:]))[1] | (widths == 0))
        future = future.replace(grain=jnp.where(on_grid, series.step, 0))
    return series.window(stop), future, actual
